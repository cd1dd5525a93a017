import { expect, it } from '@jest/globals';
import { EXPECTED, tour } from './app.js';

it('works from the packed tarball', async () => {
  expect(await tour()).toEqual(EXPECTED);
}, 60_000);
