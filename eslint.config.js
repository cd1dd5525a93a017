import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';
import { builtInBoundary } from './scripts/built-in-boundary.js';
import { noImportCycles } from './scripts/no-import-cycles.js';
import { noNestInternals } from './scripts/no-nest-internals.js';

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
/** What every folder may import: the error classes, the types that advice is written against, and Nest's marks. */
const LEAVES = 'errors/advisor\\.error|engine/advice\\.js|nest/class-marks';
const ENTRY_POINTS = '(index|cache|resilience|redis|prometheus|opentelemetry|inspector|testing)\\.js';

/** What the built-ins and the inspector may import beside `core.ts`. */
const UTILITIES = ['time', 'reflect', 'async', 'options', 'redaction', 'logging', 'errors', 'results'];
const power = (names, users) => ({ names: names.split(' '), users: users.split(' ') });
/** The exceptions, by file: what may be imported from it, and by whom. CONTRIBUTING.md gives the reason for each. */
const PRIVATE_POWERS = {
  'decorators/built-in-decorator': power('builtIn', 'built-ins'),
  'decorators/typed-options': power(
    'DecoratorArguments ArgumentsWithResult TypedOptions KeptOfMember Unknown',
    'built-ins',
  ),
  'decorators/options-from': power('containsOptionsFrom readOptions', 'integration-options masking-settings'),
  'events/event-bus': power(
    'EventBus',
    'cache-invalidator event-metrics call-tracer resilience-control inspector',
  ),
  'module/shutdown/app-closing': power('AppClosing', 'audit cache lock metrics retry'),
  'nest/class-marks': power('CONTROLLER_MARK INJECTABLE_MARK', 'cache'),

  'context/holds': power('Hold HoldKind outsideHolds', 'cache lock resilience guarded-attempts'),
  'context/claims': power('CLAIMS mayWaitFor noteSharedWork', 'cache lock'),
  'context/signal': power(
    'SignalScope currentSignalScope cutOffRun noteTimeLimit canWorkBeAbandoned',
    'cache lock resilience retry timeout',
  ),
  'context/failed-attempts': power('onFailedAttempt failedAttemptListener', 'resilience retry timeout'),

  'transactions/following-apps': power('areTransactionsFollowed', 'audit cache timeout guarded-attempts'),
  'transactions/boundary-watch': power(
    'watchBoundaries SeenBoundary WATCHES',
    'audit cache lock retry timeout attempt-transactions',
  ),
  'transactions/in-force': power(
    'enclosingTransactions isInsideTransaction transactionInForce',
    'audit cache fallback lock attempt-transactions',
  ),
  'transactions/transaction': power('Transaction', 'audit cache lock timeout attempt-transactions'),
  'transactions/end-work': power('stopAwaitingThisWork', 'lock resilience'),

  'engine/failure': power('reportLate', 'audit cache'),
  'engine/layer-call': power('allowLateRun isCancelled', 'cache fallback retry'),
  'engine/layer': power('PROBE_METHOD MethodProbe AdvisedMethod Step', 'timeout'),
  'engine/idle-hooks': power('skipIdleHooks IdleStart', 'logging'),

  'bootstrap/runtime': power('Runtime', 'masking-settings'),
  'bootstrap/reports/descriptions': power('Descriptions', 'advice-mapper'),
  'built-ins/lock/call-lock': power('CallLock', 'app-state'),
  'module/advisor-core.module': power('AdvisorCoreModule', 'inspector.module'),
  // These are public, but their entry points lie above the inspector.
  'module/advisor.service': power('Advisor', 'inspector'),
  'bootstrap/declared/pointcut': power('Pointcut', 'inspector'),
  'built-ins/audit/call-auditor': power('CallAuditor', 'inspector'),
  'built-ins/logging/call-logger': power('CallLogger', 'inspector'),
  'built-ins/resilience/resilience-control': power('ResilienceControl', 'inspector'),
};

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
    plugins: {
      local: {
        rules: {
          'no-import-cycles': noImportCycles,
          'no-nest-internals': noNestInternals,
          'self-contained': selfContained,
          'built-in-boundary': builtInBoundary(UTILITIES, PRIVATE_POWERS),
        },
      },
    },
    rules: { 'local/no-import-cycles': 'error', 'local/built-in-boundary': 'error' },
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
  {
    files: ['src/**/*.ts'],
    ignores: ['src/nest/**'],
    rules: { 'local/no-nest-internals': 'error' },
  },
  { files: ['src/engine/**'], rules: { 'local/self-contained': 'error' } },
  {
    files: ['bench/**/*.js', '**/*.cjs'],
    languageOptions: { sourceType: 'commonjs', globals: { __dirname: 'readonly' } },
  },
  LAYERS.map(importsDownwards),
  // Above the layers come module/shutdown, the built-ins, the Nest modules that provide them, and the entry points.
  mayNotImport('module', `\\.\\./${ENTRY_POINTS}`),
  mayNotImport('module/shutdown', `^\\.\\./(?!\\.\\./(${LAYERS.join('|')})/)`),
);
