import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';
import { noImportCycles } from './scripts/no-import-cycles.js';

/** The folders of `src`, from the lowest up. Each imports only from those before it. */
const LAYERS = [
  'time',
  'reflect',
  'async',
  'options',
  'redaction',
  'logging',
  'errors',
  'context',
  'results',
  'events',
  'engine',
  'transactions',
  'decorators',
  'nest',
  'bootstrap',
];
/** The two files that every folder may import: the error classes, and the types that advice is written against. */
const LEAVES = 'errors/advisor\\.error|engine/advice\\.js';
const ENTRY_POINTS = '(index|cache|resilience|redis|prometheus|opentelemetry|inspector|testing)\\.js';

const mayNotImport = (folder, regex) => ({
  files: [`src/${folder}/**`],
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex }] }] },
});
const importsDownwards = (folder, index) => {
  const above = [...LAYERS.slice(index + 1), 'module', 'built-ins', 'inspector'].map((name) => `${name}/`);
  const nest = folder === 'engine' || folder === 'results' ? '^@nestjs|' : '';
  return mayNotImport(folder, `${nest}\\.\\./(?!${LEAVES})(${[...above, 'core\\.js', 'index'].join('|')})`);
};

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
      'no-sequences': ['error', { allowInParentheses: false }],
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
  {
    files: ['src/**/*.ts'],
    // `specialise.ts` compiles the library's own functions again, and guesses nothing.
    ignores: ['src/reflect/guesses/**', 'src/engine/specialise.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        ...[
          '[source.value=/source-text\\.js$/]',
          'MemberExpression[property.name="toString"][object.object.name="Function"]',
        ].map((selector) => ({ selector, message: 'Guess from source text only in src/reflect/guesses.' })),
      ],
    },
  },
  { files: ['src/engine/**'], rules: { 'local/self-contained': 'error' } },
  {
    files: ['bench/**/*.js', '**/*.cjs'],
    languageOptions: { sourceType: 'commonjs', globals: { __dirname: 'readonly' } },
  },
  LAYERS.map(importsDownwards),
  // Above the layers come module/shutdown, the built-ins, the Nest modules that provide them, and the entry points.
  mayNotImport('built-ins', `\\.\\./(bootstrap/|nest/|module/(?!shutdown/app-closing)|${ENTRY_POINTS})`),
  mayNotImport('inspector', `\\.\\./(nest/|${ENTRY_POINTS})`),
  mayNotImport('module', `\\.\\./${ENTRY_POINTS}`),
  mayNotImport('module/shutdown', `^\\.\\./(?!\\.\\./(${LAYERS.join('|')})/)`),
);
