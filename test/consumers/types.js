// What editors and compilers get from the packed library.
import assert from 'node:assert/strict';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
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
  // This resolution ignores `exports`, so a private type is no error: the declarations import it from a chunk.
  for (const name of ['exported', 'exported-generic', 'map-result'])
    assert.doesNotMatch(readFileSync(join(folder, `dist/${name}.d.ts`), 'utf8'), /nestjs-advisor\/dist/);
  for (const home of [folder, checkout])
    for (const files of ['src', 'src/exported-alone.ts']) compile(home, 'nodenext', files);
  run(folder, process.execPath, '-e', `assert(require('${own.name}/testing').withAdvice)`);
}
