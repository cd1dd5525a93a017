import { resolve } from 'node:path';
import ts from 'typescript';

const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);

/** The project's own strict settings, with the package's name pointing at its source. */
const options: ts.CompilerOptions = {
  ...ts.parseJsonConfigFileContent(config, ts.sys, '.').options,
  rootDir: resolve('.'),
  declaration: false,
  paths: { 'nestjs-advisor': [resolve('src/index.ts')], 'nestjs-advisor/*': [resolve('src/*.ts')] },
};

/** What the type checker has to say of these files. */
export function typeErrorsIn(files: string[], otherOptions: ts.CompilerOptions = {}) {
  const program = ts.createProgram(files, { ...options, ...otherOptions });
  const diagnostics = files.flatMap((file) => ts.getPreEmitDiagnostics(program, program.getSourceFile(file)));
  const host = { getCanonicalFileName: String, getCurrentDirectory: process.cwd, getNewLine: () => '\n' };
  return ts.formatDiagnostics(diagnostics, host);
}
