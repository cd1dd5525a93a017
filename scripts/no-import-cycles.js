import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

/** The source files that `text` imports or re-exports, each with the offset at which it is named. */
function importsIn(text, file) {
  return ts
    .preProcessFile(text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName, pos }) => ({ target: resolve(dirname(file), fileName.replace(/\.js$/, '.ts')), pos }))
    .filter(({ target }) => existsSync(target));
}

/** The shortest chain of imports from `start` to `goal`, if there is one. */
function chainBetween(start, goal, importsOf) {
  const chains = new Map([[start, [start]]]);
  for (const [file, chain] of chains) {
    if (file === goal) return chain;
    for (const { target } of importsOf(file)) if (!chains.has(target)) chains.set(target, [...chain, target]);
  }
  return undefined;
}

/** An ESLint rule. The `no-cycle` of eslint-plugin-import passes over type imports, and this one counts them. */
export const noImportCycles = {
  create: ({ filename, sourceCode, cwd, report }) => ({
    Program() {
      // Kept for one file only, because an editor runs the rule again after other files have changed.
      const known = new Map();
      const importsOf = (file) => {
        if (!known.has(file)) known.set(file, importsIn(readFileSync(file, 'utf8'), file));
        return known.get(file);
      };
      for (const { target, pos } of importsIn(sourceCode.text, filename)) {
        const chain = chainBetween(target, filename, importsOf);
        if (!chain) continue;
        const names = [filename, ...chain].map((file) => relative(cwd, file));
        report({ loc: sourceCode.getLocFromIndex(pos), message: `Import cycle: ${names.join(' → ')}` });
      }
    },
  }),
};
