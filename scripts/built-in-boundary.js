import { dirname, relative, resolve, sep } from 'node:path';

const IMPORTS = 'ImportDeclaration, ImportExpression, TSImportType';
const RE_EXPORTS = 'ExportAllDeclaration, ExportNamedDeclaration[source]';

/** The file's path from `src`, without its extension. */
function pathInSource(cwd, file) {
  return relative(resolve(cwd, 'src'), file)
    .replaceAll(sep, '/')
    .replace(/\.[jt]s$/, '');
}

const folderOf = (path) => path.split('/')[0];

/** The names that an import takes. `*` stands for all. */
function namesIn({ specifiers = [] }) {
  return specifiers.length === 0
    ? ['*']
    : specifiers.map(
        ({ type, imported, local }) => (type === 'ExportSpecifier' ? local : imported)?.name ?? '*',
      );
}

/**
 * An ESLint rule. It holds `built-ins` and `inspector` to `core.ts`, the folders of utilities and the listed private powers.
 * A utility may re-export nothing from another folder, which would hide a private power.
 * @param powers by private file: the `names` that may be imported from it, and the `users` that may, as paths in
 * `built-ins` or `inspector`
 */
export const builtInBoundary = (utilities, powers) => ({
  create({ filename, cwd, report }) {
    const file = pathInSource(cwd, filename);
    const targetOf = ({ source }) =>
      source?.value?.startsWith('.') ? pathInSource(cwd, resolve(dirname(filename), source.value)) : file;

    function checkImport(node) {
      const target = targetOf(node);
      if (target === 'core' || [folderOf(file), ...utilities].includes(folderOf(target))) return;
      const { names = [], users = [] } = powers[target] ?? {};
      const isUser = users.some((user) => `/${file}/`.includes(`/${user}/`));
      for (const name of namesIn(node).filter((one) => !isUser || !names.includes(one))) {
        const fix =
          'Use core.ts or a utility, or list it in eslint.config.js and, with its reason, in CONTRIBUTING.md.';
        report({ node, message: `${name} of ${target} is a private power. ${fix}` });
      }
    }

    function checkReExport(node) {
      if (folderOf(targetOf(node)) === folderOf(file)) return;
      report({ node, message: 'A folder of utilities may not re-export from another folder.' });
    }

    if (utilities.includes(folderOf(file))) return { [RE_EXPORTS]: checkReExport };
    const isHeld = ['built-ins', 'inspector'].includes(folderOf(file));
    return isHeld ? { [`${IMPORTS}, ${RE_EXPORTS}`]: checkImport } : {};
  },
});
