import { expect, it } from '@jest/globals';
import { typeErrorsIn } from './support/compiler.js';

it('the types accept and refuse what the files in types/ say they do', () => {
  expect(
    typeErrorsIn(['test/types/audit-sink.ts', 'test/types/usage.ts', 'test/types/typed-options.ts']),
  ).toBe('');
}, 120_000);
