// Fails if the public types differ from the committed report. With `--update`, it rewrites the report instead.
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { spawnSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import ts from 'typescript';

const REPORT = 'api/nestjs-advisor.api.md';
const WORK = resolve('dist/api');

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.values(exports).flatMap((entry) =>
  entry.import ? [basename(entry.import.default, '.js')] : [],
);

/**
 * Leaves only the name and the options of each built-in advice class. Users pass such a class as a token and never call
 * its hooks, whose types would bring most of the private classes into the report.
 */
function withoutHooks(context) {
  const { factory } = context;
  const visit = (node) => {
    if (!ts.isClassDeclaration(node)) return node;
    const bases = node.heritageClauses?.flatMap((clause) => clause.types) ?? [];
    const advice = bases.find(({ expression }) => expression.text === 'Advice');
    if (!advice) return node;
    const options = advice.typeArguments?.slice(0, 1);
    const heritage = factory.createHeritageClause(ts.SyntaxKind.ImplementsKeyword, [
      factory.createExpressionWithTypeArguments(advice.expression, options),
    ]);
    return factory.updateClassDeclaration(node, node.modifiers, node.name, undefined, [heritage], []);
  };
  return (file) => ts.visitEachChild(file, visit, context);
}

/** Not the bundled declarations of `npm run build`, in which a name depends on what else is in its chunk. */
function emitDeclarations() {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, resolve('.'));
  const files = entries.map((name) => resolve(`src/${name}.ts`));
  const program = ts.createProgram(files, { ...options, outDir: WORK, emitDeclarationOnly: true });
  const { diagnostics } = program.emit(undefined, undefined, undefined, true, {
    afterDeclarations: [withoutHooks],
  });
  if (diagnostics.length > 0)
    throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
}

/** The report has a namespace for each entry point, so that a type which several of them use appears once. */
function extractReport() {
  const allEntries = `${WORK}/all-entries.d.ts`;
  const lines = entries.map((name) => `export * as ${name} from './${name}.js';\n`);
  writeFileSync(allEntries, lines.join(''));
  const compilerOptions = { module: 'nodenext', types: ['node'], strict: true, skipLibCheck: true };
  const silent = { default: { logLevel: 'none' } };
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: allEntries,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [allEntries] } },
      // An export's type often has parts that are not exported, such as the base of `AdvisorOptions`.
      apiReport: { enabled: true, reportFolder: WORK, reportTempFolder: WORK, includeForgottenExports: true },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
  });
  if (!Extractor.invoke(config, { localBuild: true }).succeeded) throw new Error('API Extractor failed.');
  const path = `${WORK}/${basename(REPORT)}`;
  // Neither a doc comment nor the style of an import is part of the types.
  const report = readFileSync(path, 'utf8')
    .replace(/^ *\/\/ (@public|\(undocumented\)).*\n/gm, '')
    .replace(/^import type /gm, 'import ');
  writeFileSync(path, report);
  return path;
}

rmSync(WORK, { recursive: true, force: true });
emitDeclarations();
const fresh = extractReport();

if (process.argv.includes('--update')) {
  writeFileSync(REPORT, readFileSync(fresh));
} else if (
  spawnSync('git', ['--no-pager', 'diff', '--no-index', REPORT, fresh], { stdio: 'inherit' }).status !== 0
) {
  console.error(`The public types differ from ${REPORT}. If you meant that, run "npm run api:update".`);
  process.exitCode = 1;
}
