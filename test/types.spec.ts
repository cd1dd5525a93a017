import { expect, it } from '@jest/globals';
import { readdirSync } from 'node:fs';
import { typeErrorsIn } from './support/compiler.js';

it('the types accept and refuse what the files in types/ say they do', () => {
  expect(typeErrorsIn(readdirSync('test/types').map((name) => `test/types/${name}`))).toBe('');
}, 120_000);

it('checks callbacks in a project without strictFunctionTypes too', () => {
  expect(typeErrorsIn(['test/types/loose-settings.ts'], { strictFunctionTypes: false })).toBe('');
}, 120_000);
