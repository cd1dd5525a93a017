import { expect, it } from 'vitest';
import { EXPECTED, tour } from './app';

it('works under Vitest', async () => {
  expect(await tour()).toEqual(EXPECTED);
}, 60_000);
