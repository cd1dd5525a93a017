import { expect, it } from '@jest/globals';
import { typeErrorsIn } from './support/compiler.js';

it('the types accept and refuse what types/usage.ts says they do', () => {
  expect(typeErrorsIn(['test/types/usage.ts'])).toBe('');
}, 120_000);
