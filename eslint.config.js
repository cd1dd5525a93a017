import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';
import { noImportCycles } from './scripts/no-import-cycles.js';

/** Keeps imports pointing one way: the module → advice and discover → declare → invoke → errors → support. */
const mayNotImport = (folder, regex) => ({
  files: [`src/${folder}/**`],
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex }] }] },
});
const above = (...folders) =>
  `\\.\\./(${[...folders, 'advisor[.-](module|service|options|core)', 'index'].join('|')})`;

/** A `define…` function is compiled again from its source for busy methods, so it may not use its module. */
const selfContained = {
  create: (context) => ({
    'FunctionDeclaration[id.name=/^define[A-Z]/]'(node) {
      for (const { identifier, resolved, isValueReference } of context.sourceCode.getScope(node).through) {
        if (
          isValueReference &&
          resolved?.scope.type === 'module' &&
          identifier.parent.type !== 'TSTypeQuery'
        ) {
          context.report({ node: identifier, message: `Take ${identifier.name} as a parameter.` });
        }
      }
    },
  }),
};

export default defineConfig(
  { ignores: ['**/dist', 'coverage'] },
  js.configs.recommended,
  {
    files: ['**/*.{js,mjs}'],
    languageOptions: {
      globals: Object.fromEntries(
        ['process', 'console', 'performance', 'URL', 'fetch', 'setTimeout', 'Buffer'].map((name) => [
          name,
          'readonly',
        ]),
      ),
    },
  },
  {
    files: ['**/*.ts'],
    extends: [ts.configs.recommended],
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', varsIgnorePattern: '^_' }],
    },
  },
  {
    files: ['src/**/*.ts', 'example-app/src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      curly: ['error', 'multi-line'],
      // The library passes on whatever a method threw, and handles methods as values.
      '@typescript-eslint/only-throw-error': 'off',
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      '@typescript-eslint/unbound-method': 'off',
    },
  },
  { files: ['**/test/**', 'bench/**'], rules: { '@typescript-eslint/no-explicit-any': 'off' } },
  {
    files: ['src/**/*.ts'],
    plugins: { local: { rules: { 'no-import-cycles': noImportCycles, 'self-contained': selfContained } } },
    rules: { 'local/no-import-cycles': 'error' },
  },
  { files: ['src/invoke/**'], rules: { 'local/self-contained': 'error' } },
  {
    files: ['bench/**/*.js', '**/*.cjs'],
    languageOptions: { sourceType: 'commonjs', globals: { __dirname: 'readonly' } },
  },
  mayNotImport('support', above('errors', 'invoke', 'declare', 'discover', 'advice/', 'core')),
  mayNotImport('errors', above('invoke', 'declare', 'discover', 'advice/', 'core')),
  mayNotImport('invoke', `^@nestjs|${above('declare', 'discover', 'advice/', 'core')}`),
  mayNotImport('declare', above('discover', 'advice/', 'core')),
  mayNotImport('discover', above('advice/', 'core')),
  // An integration's module imports the core module, so that it works by itself.
  mayNotImport(
    'advice',
    '\\.\\./(invoke|declare/(?!typed-options|placement|options-from)|discover|index|advisor\\.(module|service|options))',
  ),
);
