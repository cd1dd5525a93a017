// The async context is shared by the process, and the last test leaves it on for good, so the order matters.
import { afterAll, expect, it, jest } from '@jest/globals';
import { afterCommit, currentSignal, TimeLimited } from 'nestjs-advisor';
import { AsyncLocalStorage } from 'node:async_hooks';
import { deferred, fail, rejectionOf, sleep } from '../support/app.js';
import { methodOf } from '../support/kinds.js';
import { methodInTransactions } from '../support/timed-database.js';

const disable = jest.spyOn(AsyncLocalStorage.prototype, 'disable');
afterAll(() => disable.mockRestore());

const limited = (ms = 20_000) => methodOf('Promise', [TimeLimited({ ms })]);

async function switchesContextOff(work: () => unknown) {
  disable.mockClear();
  await work();
  return disable.mock.calls.length > 0;
}

it('the async context goes off when the last app closes, and on again for the next app', async () => {
  const [first, last] = [await limited(), await limited()];
  expect(await switchesContextOff(() => first.call(sleep))).toBe(false);
  expect(await switchesContextOff(() => first.app.close())).toBe(false);
  expect(await switchesContextOff(() => last.app.close())).toBe(true);

  const next = await limited();
  expect(await next.call(() => sleep().then(currentSignal))).toBeInstanceOf(AbortSignal);
});

it('a call that outlives the last app keeps its signal, and the async context goes off after it', async () => {
  const { app, call } = await limited();
  const gate = deferred();
  const running = call(() => gate.promise.then(currentSignal));
  expect(await switchesContextOff(() => app.close())).toBe(false);
  expect(await switchesContextOff(() => (gate.resolve(), running))).toBe(true);
  expect(await running).toBeInstanceOf(AbortSignal);
});

it('work that a time limit gave up on still sees its aborted signal after the last app', async () => {
  const { app, call } = await limited(1);
  const [gate, seen] = [deferred(), deferred()];
  await rejectionOf(call(() => gate.promise.then(() => seen.resolve(currentSignal()?.aborted))));
  await app.close();
  gate.resolve();
  expect(await seen.promise).toBe(true);
});

it('work that outlives a rolled-back transaction and the last app still has its afterCommit dropped', async () => {
  const { app, db } = await methodInTransactions('Promise', []);
  const gate = deferred();
  const send = jest.fn();
  let late!: Promise<void>;
  await rejectionOf(
    db.transaction(async () => {
      late = gate.promise.then(() => afterCommit(send));
      fail();
    }),
  );
  expect(await switchesContextOff(() => app.close())).toBe(false);
  gate.resolve();
  await late;
  await sleep();
  expect(send).not.toHaveBeenCalled();
});
