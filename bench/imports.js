// Times the imports of a new process. It leaves out support.js, which would load Nest before the clock starts.
const { subpaths, peers } = JSON.parse(process.argv[2]);

function msToLoad(names) {
  const began = performance.now();
  for (const name of names) require(name);
  return performance.now() - began;
}

const ms = {
  nest: msToLoad(['@nestjs/common', '@nestjs/core']),
  peers: msToLoad(peers),
  advisor: msToLoad(['nestjs-advisor', ...subpaths.map((subpath) => `nestjs-advisor/${subpath}`)]),
};
console.log(JSON.stringify(ms));
