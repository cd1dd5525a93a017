import { expect, it } from '@jest/globals';
import { currentSignal, TimeLimited } from 'nestjs-advisor';
import { sleep } from '../../support/app.js';
import { guarded, outcomesAfter } from '../../support/fake-time.js';
import { never } from '../../support/kinds.js';

it('work left behind by two limits that have ended is under the limit that is still in force', async () => {
  const [outer, inner] = await guarded('Promise', [TimeLimited({ ms: 50 })], [TimeLimited({ ms: 1000 })]);
  let leftBehind: AbortSignal | undefined;
  const leaveWork = () => void sleep(10).then(() => (leftBehind = currentSignal()));
  const call = outer(() => inner(() => inner(leaveWork)).then(never));
  expect(await outcomesAfter(50, call)).toEqual(['CallTimeoutError']);
  expect(leftBehind?.reason).toMatchObject({ ms: 50 });
});
