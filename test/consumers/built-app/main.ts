import { deepStrictEqual } from 'node:assert';
import { EXPECTED, tour } from './app';

void tour().then((seen) => {
  deepStrictEqual(seen, EXPECTED);
  console.log('The tour gave what was expected.');
});
