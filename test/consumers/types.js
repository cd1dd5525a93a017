// What editors, compilers and debuggers get from the packed library.
import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { asInCheckout, checkout, install, own, peers, run, tarball, writeJson } from './workspace.js';

const OLDEST_TYPESCRIPT = '5.4';

/** The type tests pass on the oldest TypeScript and on the project's, as the stock projects of Nest 10 and 11 resolve modules. */
export function checkTypes() {
  const dependencies = {
    [own.name]: `file:${tarball}`,
    ...peers(11),
    ...asInCheckout(...Object.keys(own.peerDependenciesMeta), '@types/node', 'keyv'),
    typescript: OLDEST_TYPESCRIPT,
  };
  const folder = install('types', { type: 'commonjs', dependencies });
  cpSync(join(checkout, 'test/types'), join(folder, 'src'), { recursive: true });
  const compile = (home, module, files) => {
    const decorators = { experimentalDecorators: true, emitDecoratorMetadata: true };
    const output = { declaration: true, rootDir: 'src', outDir: 'dist' };
    const checks = { target: 'es2022', strict: true, skipLibCheck: true, types: ['node'] };
    writeJson(folder, 'tsconfig.json', {
      compilerOptions: { ...decorators, ...output, ...checks, module },
      include: [files],
    });
    run(folder, process.execPath, join(home, 'node_modules/typescript/bin/tsc'));
  };
  compile(folder, 'commonjs', 'src');
  for (const home of [folder, checkout])
    for (const files of ['src', 'src/exported-alone.ts']) compile(home, 'nodenext', files);
  run(folder, process.execPath, '-e', `assert(require('${own.name}/testing').withAdvice)`);
}

/** Each script has a map that holds its source, and that tells debuggers to step over it. */
export function checkSourceMaps() {
  const folder = install(
    'source-maps',
    { dependencies: { [own.name]: `file:${tarball}` } },
    '--legacy-peer-deps',
  );
  for (const format of ['esm', 'cjs']) {
    const built = join(folder, 'node_modules', own.name, 'dist', format);
    const scripts = readdirSync(built, { recursive: true }).filter((name) => name.endsWith('.js'));
    assert(scripts.includes('index.js'));
    for (const name of scripts) {
      const path = join(built, name);
      assert(readFileSync(path, 'utf8').endsWith(`//# sourceMappingURL=${basename(name)}.map`), name);
      const map = JSON.parse(readFileSync(`${path}.map`, 'utf8'));
      const source = join('src', name.replace(/js$/, 'ts'));
      assert.equal(join(path, '..', map.sources[0]), join(built, '../..', source));
      assert.deepEqual(map.sourcesContent, [readFileSync(join(checkout, source), 'utf8')], name);
      assert.deepEqual([map.ignoreList, map.x_google_ignoreList], [[0], [0]], name);
    }
  }
}
