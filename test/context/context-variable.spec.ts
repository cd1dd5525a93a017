import { expect, it, jest } from '@jest/globals';
import { ContextVariable, currentSignal, Loggable, Retryable, TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheTransaction } from 'nestjs-advisor/cache';
import { CircuitBreaker, ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { deferred, sleep } from '../support/app.js';
import { methodOf, methodsOf } from '../support/kinds.js';

const setup = () => ({ imports: [CacheAdviceModule.forRoot(), ResilienceAdviceModule.forRoot()] });

it('no AsyncLocalStorage is on until something needs it, and then one for any number of apps', async () => {
  const switchedOn = new Set();
  const { run, disable } = AsyncLocalStorage.prototype;
  jest.spyOn(AsyncLocalStorage.prototype, 'run').mockImplementation(function (this: any, ...args: any[]) {
    switchedOn.add(this);
    return Reflect.apply(run, this, args);
  });
  jest.spyOn(AsyncLocalStorage.prototype, 'disable').mockImplementation(function (this: any) {
    switchedOn.delete(this);
    disable.call(this);
  });
  const callUnder = async (...decorators) => (await methodOf('Promise', decorators, [], setup())).call(sleep);

  try {
    await callUnder(Loggable(), Cacheable({ key: () => 1 }), CircuitBreaker(), Retryable());
    expect(switchedOn.size).toBe(0);
    for (const _app of [1, 2, 3])
      await callUnder(CacheTransaction(), TimeLimited({ ms: 20_000 }), ConcurrencyLimit());
    expect(switchedOn.size).toBe(1);
  } finally {
    jest.restoreAllMocks();
  }
});

it('any number of calls below one time limit put one listener on its signal', async () => {
  const limit = () => TimeLimited({ ms: 20_000 });
  const { calls } = await methodsOf(
    [
      ['Promise', [limit()]],
      ['Promise', [limit()]],
      ['Promise', [ConcurrencyLimit({ limit: 1 })]],
    ],
    setup(),
  );
  const [outer, ...inner] = calls;
  const gate = deferred();
  const listeners = await outer(async () => {
    const pending = inner.flatMap((call) => Array.from({ length: 50 }, () => call(() => gate.promise)));
    const { length } = getEventListeners(currentSignal()!, 'abort');
    gate.resolve();
    await Promise.all(pending);
    return length;
  });
  expect(listeners).toBe(1);
});

it('each variable keeps its own value through awaits, for each of several calls at once', async () => {
  const [tenant, user] = [new ContextVariable<string>(), new ContextVariable<number>()];
  const read = () => sleep(1).then(() => [tenant.get(), user.get()]);
  const reads = tenant.run('eu', () => [
    user.run(1, read),
    tenant.run('us', () => user.run(2, read)),
    read(),
  ]);
  expect(await Promise.all([...reads, read()])).toEqual([
    ['eu', 1],
    ['us', 2],
    ['eu', undefined],
    [undefined, undefined],
  ]);
});
