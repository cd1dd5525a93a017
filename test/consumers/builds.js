// One small app gives the same results however it is compiled, bundled or minified.
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  asInCheckout,
  install,
  nestPackages,
  own,
  peers,
  run,
  swc,
  tarball,
  writeJson,
} from './workspace.js';

/** What Nest requires only if the app uses it. */
const OPTIONAL = [
  '@nestjs/microservices',
  '@nestjs/websockets',
  '@nestjs/platform-express',
  'class-transformer',
  'class-validator',
];

let installed;
function installOnce() {
  if (installed) return installed;
  const dependencies = {
    [own.name]: `file:${tarball}`,
    ...peers(11),
    ...nestPackages(11, 'cli'),
    ...asInCheckout('@swc/core', '@types/node', 'lru-cache'),
    '@swc/cli': '0.7',
    esbuild: '0.25',
    'ts-loader': '9',
    typescript: '5',
    'unplugin-swc': '1',
    vite: '6',
    vitest: '3',
  };
  const folder = install('builds', { dependencies, scarfSettings: own.scarfSettings });
  cpSync(join(import.meta.dirname, 'built-app'), join(folder, 'src'), { recursive: true });
  writeJson(folder, 'nest-cli.json', { sourceRoot: 'src' });
  writeJson(folder, 'tsconfig.json', {
    compilerOptions: {
      module: 'nodenext',
      target: 'es2023',
      lib: ['es2023'],
      types: ['node'],
      outDir: 'dist',
      strict: true,
      skipLibCheck: true,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
    },
    files: ['src/main.ts'],
  });
  return (installed = folder);
}

/** Makes a check of a function that builds the app and gives the files to run. */
const checkOf = (build) => () => {
  const folder = installOnce();
  for (const main of build(folder)) run(folder, process.execPath, main);
};

function byTsc(folder, target) {
  run(folder, 'npx', 'tsc', '--noCheck', '--target', target, '--outDir', `tsc-${target}`);
  return `tsc-${target}/main.js`;
}

function bySwc(folder, target) {
  writeJson(folder, 'swc.json', { jsc: { ...swc.jsc, target }, module: { type: 'commonjs' } });
  run(
    folder,
    'npx',
    'swc',
    'src',
    '-d',
    `swc-${target}`,
    '--strip-leading-paths',
    '--config-file',
    'swc.json',
  );
  return `swc-${target}/main.js`;
}

/** Nest, rxjs and the library go into the bundle too, and lose their class names. */
function minified(folder, main) {
  const bundle = main.replace('main', 'bundle');
  const externals = OPTIONAL.map((name) => `--external:${name}`);
  run(
    folder,
    'npx',
    'esbuild',
    main,
    '--bundle',
    '--minify',
    '--platform=node',
    `--outfile=${bundle}`,
    ...externals,
  );
  return bundle;
}

export const BUILD_CHECKS = {
  webpack: checkOf((folder) => {
    run(folder, 'npx', 'nest', 'build', '--webpack');
    return ['dist/main.js'];
  }),
  minified: checkOf((folder) =>
    ['es2023', 'es2016'].map((target) => minified(folder, byTsc(folder, target))),
  ),
  'old-target': checkOf((folder) =>
    ['es2017', 'es2015'].flatMap((target) => [byTsc(folder, target), bySwc(folder, target)]),
  ),
  vitest() {
    const folder = installOnce();
    const config = `import swc from 'unplugin-swc';\nexport default { plugins: [swc.vite()], test: { dir: 'src' } };\n`;
    writeFileSync(join(folder, 'vitest.config.mjs'), config);
    run(folder, 'npx', 'vitest', 'run');
  },
};
