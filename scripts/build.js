// Bundles each entry point in package.json's `exports`, with its types, as ESM and as CommonJS.
import { appendFileSync, cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { basename, resolve } from 'node:path';
import { rolldown } from 'rolldown';
import { update } from './up-to-date.js';

const { exports, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.values(exports).flatMap((entry) =>
  entry.import ? [basename(entry.import.default, '.js')] : [],
);

const INPUT = {
  input: Object.fromEntries(entries.map((name) => [name, `src/${name}.ts`])),
  // Any other package is one of the compiler's helpers for decorators, and goes into the bundle.
  external: (id) =>
    isBuiltin(id) || Object.keys(peerDependencies).some((peer) => `${id}/`.startsWith(`${peer}/`)),
  platform: 'node',
  checks: { pluginTimings: false },
  onLog: (level, log, report) => report(level === 'warn' ? 'error' : level, log),
};

const SCRIPTS = {
  // Every app loads the root entry, so its code is one chunk. What else two entries share gets a chunk for just them.
  codeSplitting: { groups: [{ name: 'root', test: (id) => id === resolve('src/index.ts') }] },
  chunkFileNames: 'chunks/[name].js',
  // Nest's messages and the library's own name classes, also those that share a name within a chunk.
  keepNames: true,
  minify: false,
  minifyInternalExports: false,
  esModule: true,
  comments: false,
  // The maps give stack traces the files and lines of `src`. Its text would double the package, so it stays out.
  sourcemap: true,
  sourcemapExcludeSources: true,
  // Debuggers step over the sources on this list.
  sourcemapIgnoreList: true,
};

/** Older debuggers know a map's `ignoreList` by its first name. */
function addOlderIgnoreList(path) {
  const map = JSON.parse(readFileSync(path, 'utf8'));
  writeFileSync(path, JSON.stringify({ ...map, x_google_ignoreList: map.ignoreList }));
}

async function build() {
  console.log(`Bundling ${entries.join(', ')}`);
  // It loads the TypeScript compiler, which a build that is up to date need not wait for.
  const { dts } = await import('rolldown-plugin-dts');
  for (const folder of ['dist/esm', 'dist/cjs']) rmSync(folder, { recursive: true, force: true });

  const types = await rolldown({ ...INPUT, plugins: [dts({ emitDtsOnly: true, sourcemap: false })] });
  await types.write({ dir: 'dist/esm', chunkFileNames: 'chunks/[name].js' });
  await types.close();
  // A user's declaration file can name a type only through an entry that the compiler has loaded.
  for (const name of entries.filter((one) => one !== 'index'))
    appendFileSync(`dist/esm/${name}.d.ts`, "\nexport type {} from './index.js';\n");
  cpSync('dist/esm', 'dist/cjs', { recursive: true });

  const scripts = await rolldown({ ...INPUT, preserveEntrySignatures: 'strict' });
  for (const format of ['esm', 'cjs']) {
    const dir = `dist/${format}`;
    const { output } = await scripts.write({ ...SCRIPTS, format, dir });
    for (const { fileName } of output)
      if (fileName.endsWith('.map')) addOlderIgnoreList(`${dir}/${fileName}`);
  }
  await scripts.close();
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
}

// The inspector's page becomes a file in `src`, and so an input.
await import('./build-page.js');
const inputs = ['src', 'scripts', 'package.json', 'package-lock.json', 'tsconfig.json'];
await update('dist', { inputs, outputs: ['dist/esm', 'dist/cjs'] }, build);
