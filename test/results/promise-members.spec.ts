import { describe, expect, it } from '@jest/globals';
import { Advise, AdviceUsageError, CallTimeoutError, Fallback, Retryable, TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { CircuitBreaker, ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { adviceWith, deferred, events, fail, rejectionOf, sleep } from '../support/app.js';
import { methodOf, never } from '../support/kinds.js';

async function advised(decorators, providers: any[] = []) {
  const imports = [CacheAdviceModule.forRoot(), ResilienceAdviceModule.forRoot()];
  const declared = Reflect.metadata('design:returntype', Promise);
  const { it: subject, logs } = await methodOf('sync', [...decorators, declared], providers, { imports });
  /** Each run of the method gives a promise of `work`, with methods as an SDK's has. */
  const call = (work: () => unknown): any =>
    subject.run(() => {
      events.push('run');
      const promise = (async () => work())();
      return Object.assign(promise, {
        withMeta: () => promise.then((data) => ({ data })),
        quietly: () => promise.catch(() => 'ignored'),
        ping: async () => 'pong',
        async *[Symbol.asyncIterator]() {
          yield* (await promise) as unknown[];
        },
      });
    });
  return { call, subject, logs };
}

async function itemsOf(iterable) {
  const items: unknown[] = [];
  for await (const item of iterable) items.push(item);
  return items;
}

describe.each([
  ['a method of the promise', async (promise) => (await promise.withMeta()).data],
  ['for await', itemsOf],
])('%s', (_, read) => {
  it('gets the last attempt of a retry', async () => {
    const { call, logs } = await advised([Retryable({ delayMs: 1 })]);
    expect(await read(call(() => (events.length < 3 ? fail() : [1])))).toEqual([1]);
    expect([events.length, logs.at('error')]).toEqual([3, []]);
  });

  it('fails with the timeout', async () => {
    const { call } = await advised([TimeLimited({ ms: 5 })]);
    expect(await rejectionOf(read(call(never)))).toBeInstanceOf(CallTimeoutError);
  });

  it('works for a call that waits in a queue', async () => {
    const { call } = await advised([ConcurrencyLimit({ limit: 1 })]);
    expect(await Promise.all([1, 2].map((id) => read(call(() => [id]))))).toEqual([[1], [2]]);
  });

  it('works after a hook that always waits, once the method has been seen', async () => {
    const Waits = adviceWith({ before: () => sleep() });
    const { call } = await advised([Advise(Waits)], [Waits]);
    await call(() => [1]);
    expect(await read(call(() => [2]))).toEqual([2]);
  });

  it('runs the method after a cache hit, where an await does not', async () => {
    const { call } = await advised([Cacheable({ key: () => 1 })]);
    await call(() => [1]);
    expect([await call(() => [2]), await read(call(() => [3]))]).toEqual([[1], [3]]);
  });

  it('says that it got past a fallback', async () => {
    const { call, logs } = await advised([Fallback({ use: () => [0] })]);
    expect(await rejectionOf(read(call(fail)))).toEqual(new Error('boom'));
    expect(logs.matching(/answer of Fallback on Subject#run was lost/)).toHaveLength(1);
  });

  it('cannot run a method that advice has kept from running', async () => {
    const Refuses = adviceWith({
      around: (call) => (events.length > 0 ? [0] : call.proceed().then((rows) => rows)),
    });
    const { call } = await advised([Advise(Refuses)], [Refuses]);
    await call(() => [1]);
    expect(await rejectionOf(read(call(() => [2])))).toBeInstanceOf(AdviceUsageError);
    expect(events).toEqual(['run']);
  });
});

it('a method of the promise may handle its failure, or answer before it has settled', async () => {
  const { call } = await advised([TimeLimited({ ms: 20_000 })]);
  const gate = deferred();
  expect([await call(fail).quietly(), await call(() => gate.promise).ping()]).toEqual(['ignored', 'pong']);
  gate.resolve();
});

describe('a promise that the caller cancels', () => {
  const cancellable = () => {
    events.push('run');
    const { promise, reject } = deferred();
    return Object.assign(promise, { cancel: () => reject(new Error('cancelled')) });
  };

  it('is not retried, gets no fallback, and does not count against a circuit', async () => {
    const { subject } = await advised([
      Fallback({ use: () => 0 }),
      CircuitBreaker({ failures: 1 }),
      Retryable(),
    ]);
    for (const _time of [1, 2]) {
      const download = subject.run(cancellable);
      download.cancel();
      expect(await rejectionOf(download)).toEqual(new Error('cancelled'));
    }
    expect(events).toEqual(['run', 'run']);
  });

  it('leaves the queue that it waits in', async () => {
    const { subject } = await advised([ConcurrencyLimit({ limit: 1 })]);
    const [running, queued] = [subject.run(cancellable), subject.run(cancellable)];
    queued.cancel();
    expect((await rejectionOf(queued)).name).toBe('AbortError');
    running.cancel();
    await rejectionOf(running);
    expect(events).toEqual(['run']);
  });
});

describe('under an aroundRun that awaits something first', () => {
  const Waits = adviceWith({ aroundRun: (call) => sleep(200).then(() => call.run()) });

  it('even the first call has the well-known methods', async () => {
    const { call } = await advised([Advise(Waits)], [Waits]);
    expect(await itemsOf(call(() => [1]))).toEqual([1]);
  });

  it('a method of the promise is called as soon as there is a promise', async () => {
    const { subject } = await advised([Advise(Waits)], [Waits]);
    const request = () => {
      const promise = sleep(2).then(() => events.push('answered'));
      return Object.assign(promise, { on: () => (events.push('listening'), promise) });
    };
    await subject.run(request);
    await subject.run(request).on();
    expect(events).toEqual(['answered', 'listening', 'answered']);
  });

  it('a call that is cancelled or timed out meanwhile does not run', async () => {
    const { call } = await advised([TimeLimited({ ms: 5 }), Advise(Waits)], [Waits]);
    expect(await rejectionOf(call(fail))).toBeInstanceOf(CallTimeoutError);
    const cancelled = (await advised([Advise(Waits)], [Waits])).call(fail);
    cancelled.cancel();
    expect([(await rejectionOf(cancelled)).name, events]).toEqual(['AbortError', []]);
  });
});

it("Bluebird's catch with a filter lets other errors through", async () => {
  const { subject } = await advised([TimeLimited({ ms: 20_000 })]);
  const filtering = (promise) =>
    Object.assign(promise, {
      catch: (type, handle) =>
        promise.then(undefined, (error) => (error instanceof type ? handle() : fail(error))),
    });
  const failing = () => subject.run(() => filtering(sleep().then(() => fail(new RangeError('far')))));
  expect(await failing().catch(RangeError, () => 'handled')).toBe('handled');
  expect(await rejectionOf(failing().catch(TypeError, () => 'handled'))).toBeInstanceOf(RangeError);
});

it("a process that can be awaited, as execa's can, is limited like a promise and keeps its fields", async () => {
  const { subject } = await advised([ConcurrencyLimit({ limit: 1 })]);
  const spawn = () => {
    events.push('spawned');
    const exit = sleep(2).then(() => events.push('exited'));
    return { stdout: 'pipe', kill() {}, then: (...handlers) => exit.then(...handlers) };
  };
  const processes = [1, 2, 3].map(() => subject.run(spawn));
  expect(processes[0].stdout).toBe('pipe');
  await Promise.all(processes);
  expect(events).toEqual(['spawned', 'exited', 'spawned', 'exited', 'spawned', 'exited']);
});
