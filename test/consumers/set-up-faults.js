// An app that is set up wrongly or oddly says so, or boots. It is never silent and never hangs.
import { deepStrictEqual, equal, match, ok } from 'node:assert';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { MAJORS, runCases, runNode, runProgram, SKIPPED } from './processes.js';
import { own } from './workspace.js';

/** Installs the library again as `name`, with copies of its own of the `nested` packages. */
function copyLibrary(folder, name, nested) {
  const copy = (from, ...to) =>
    cpSync(join(folder, 'node_modules', from), join(folder, 'node_modules', ...to), { recursive: true });
  copy(own.name, name);
  for (const one of nested) copy(one, name, 'node_modules', one);
}

export function checkTwoCopies(text) {
  const failsWith =
    (message, part, nested = []) =>
    async (folder) => {
      const name = `advisor-copy-${nested.length}`;
      copyLibrary(folder, name, nested);
      const { bootError } = await runProgram(folder, 'two-copies', name, part);
      match(bootError ?? 'The app booted.', message);
    };
  const library = /two copies of nestjs-advisor/i;
  const nest = /two copies of @nestjs\/core/i;
  const cases = {
    'a method decorator from a second copy': failsWith(library, 'method decorator'),
    'a class decorator from a second copy': failsWith(library, 'class decorator'),
    'a subpath module from a second copy': failsWith(library, 'subpath module'),
    'advice in a pointcut from a second copy': failsWith(library, 'pointcut'),
    'a second @nestjs/core': failsWith(nest, 'everything', ['@nestjs/core']),
    'a second @nestjs/core and @nestjs/common': failsWith(nest, 'everything', [
      '@nestjs/core',
      '@nestjs/common',
    ]),
    async 'a second copy that the app does not use'(folder) {
      copyLibrary(folder, 'advisor-copy-0', []);
      equal((await runProgram(folder, 'two-copies', 'advisor-copy-0', 'nothing')).bootError, undefined);
    },
  };
  return runCases(MAJORS, cases, text);
}

export function checkForgottenModule(text) {
  const cases = {
    async 'no AdvisorModule gives one warning for each class'(folder) {
      const { output } = await runProgram(folder, 'forgotten-module');
      const warnings = output.split('\n').filter((line) => line.includes(`[${SKIPPED}]`));
      deepStrictEqual(warnings.map((line) => /Orders|Payments|Unused/.exec(line)?.[0]).sort(), [
        'Orders',
        'Payments',
      ]);
      match(output, /AdvisorModule/);
    },
    async 'no AdvisorModule gives no warning under node --test'(folder) {
      const output = await runNode(folder, '--test', 'forgotten-module.js');
      match(output, /REPORT/);
      ok(!output.includes(SKIPPED), output);
    },
  };
  return runCases(MAJORS, cases, text);
}

export function checkNeverHangs(text) {
  const boots = (name) => async (folder) => {
    const { bootError, logged } = await runProgram(folder, 'never-hangs', name);
    deepStrictEqual({ bootError, logged }, { bootError: undefined, logged: ['Called: Orders#place()'] });
  };
  const cases = {
    'a value that is a promise and never settles': boots('pending value'),
    'a config that awaits ModuleRef.create of a logged class': boots('config that creates'),
  };
  return runCases(MAJORS, cases, text);
}
