import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

/** Debuggers step over the sources that a map lists to be ignored. Older ones know the list by its second name. */
function markAsLibraryCode(folder) {
  for (const name of readdirSync(folder, { recursive: true }).filter((one) => one.endsWith('.js.map'))) {
    const map = JSON.parse(readFileSync(`${folder}/${name}`, 'utf8'));
    const all = map.sources.map((_, index) => index);
    writeFileSync(`${folder}/${name}`, JSON.stringify({ ...map, ignoreList: all, x_google_ignoreList: all }));
  }
}

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

for (const [project, folder] of [
  ['tsconfig.json', 'dist/esm'],
  ['tsconfig.cjs.json', 'dist/cjs'],
]) {
  rmSync(folder, { recursive: true, force: true });
  execFileSync(process.execPath, [tsc, '-p', project], { stdio: 'inherit' });
  markAsLibraryCode(folder);
}
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
