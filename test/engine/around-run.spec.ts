import { describe, expect, it } from '@jest/globals';
import { Advise, AdviceUsageError, CallTimeoutError, currentSignal, TimeLimited } from 'nestjs-advisor';
import { ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { withAdvice } from 'nestjs-advisor/testing';
import { AsyncLocalStorage } from 'node:async_hooks';
import { concat, firstValueFrom, lastValueFrom, NEVER, Observable, of, throwError, toArray } from 'rxjs';
import { adviceWith, boot, deferred, events, fail, rejectionOf, sleep } from '../support/app.js';
import { methodOf, never, WAITING_KINDS } from '../support/kinds.js';

function hooked(kind, aroundRun, { outer = [], inner = [], statics = {}, hooks = {} }: any = {}) {
  const Hook = adviceWith({ aroundRun, ...hooks }, statics);
  return methodOf(kind, [...outer, Advise(Hook), ...inner], [Hook]);
}

/** A method that returns what its argument makes, and is declared as `type`. */
async function returning(type, aroundRun, statics = {}) {
  const inner = [Reflect.metadata('design:returntype', type)];
  const { it: subject, logs } = await hooked('sync', aroundRun, { inner, statics });
  return { call: (make): any => subject.run(make), logs };
}

describe.each(WAITING_KINDS)('aroundRun on a %s method', (kind) => {
  it('may wait, repeat the method, and get its value', async () => {
    const { call } = await hooked(kind, async (run) => {
      await sleep(1);
      await run.run().catch((error) => events.push(error.message));
      const value = await run.run();
      events.push(value);
      return value;
    });
    expect(await call(() => (events.length === 0 ? fail() : 'second'))).toBe('second');
    expect(events).toEqual(['boom', 'second']);
  });

  it('may answer or throw without running the method', async () => {
    const { call } = await hooked(kind, (run) => (run.args[1] ? 'answer' : fail()));
    expect(await call(() => events.push('run'), true)).toBe('answer');
    expect(await rejectionOf(call(() => events.push('run'), false))).toEqual(new Error('boom'));
    expect(events).toEqual([]);
  });

  it('runs the method in the async context of run()', async () => {
    const storage = new AsyncLocalStorage();
    const { call } = await hooked(kind, (run) => storage.run('hook', () => run.run()));
    expect(await call(() => sleep().then(() => storage.getStore()))).toBe('hook');
  });

  it('has a signal that aborts with the time limit', async () => {
    let signal;
    const { call } = await hooked(kind, (run) => ((signal = run.signal), never()), {
      outer: [TimeLimited({ ms: 5 })],
    });
    const error = await rejectionOf(call(fail));
    expect([error instanceof CallTimeoutError, signal.reason]).toEqual([true, error]);
  });

  it("adds a signal of its own to the method's currentSignal()", async () => {
    const lease = new AbortController();
    const { call } = await hooked(kind, (run) => run.run({ signal: lease.signal }));
    const obeys = () =>
      new Promise((_, reject) =>
        currentSignal()!.addEventListener('abort', () => reject(lease.signal.reason)),
      );
    const outcome = rejectionOf(call(obeys));
    lease.abort(new Error('lost'));
    expect(await outcome).toEqual(new Error('lost'));
  });

  it('shares its state with the other hooks', async () => {
    const hooks = { before: (call) => (call.state = 1), after: (call) => events.push(call.state) };
    const { call } = await hooked(kind, (run) => (run.state++, run.run()), { hooks });
    await call(() => 1);
    expect(events).toEqual([2]);
  });
});

it('onEnd waits for work that a time limit further in has given up on', async () => {
  const onEnd = () => events.push('ended');
  const { call } = await hooked('Promise', (run) => run.run({ onEnd }), { inner: [TimeLimited({ ms: 5 })] });
  const work = deferred();
  expect(await rejectionOf(call(() => work.promise))).toBeInstanceOf(CallTimeoutError);
  expect(events).toEqual([]);
  work.resolve();
  await sleep();
  expect(events).toEqual(['ended']);
});

describe('aroundRun on an Observable', () => {
  const all = (source) => lastValueFrom(source.pipe(toArray()));

  it('runs for each subscription, and passes the values on as they come', async () => {
    const { call } = await returning(Observable, (run) => (events.push('hook'), run.run()));
    const source = call(() => of(1, 2));
    expect(events).toEqual([]);
    expect([await all(source), await all(source), events]).toEqual([
      [1, 2],
      [1, 2],
      ['hook', 'hook'],
    ]);
    expect(await firstValueFrom(call(() => concat(of(1), NEVER)))).toBe(1);
  });

  it('emits an answer that is not what run() gave', async () => {
    const { call } = await returning(Observable, (run) => run.run().catch(() => 1));
    expect(
      await all(
        call(() =>
          concat(
            of(1),
            throwError(() => new Error('boom')),
          ),
        ),
      ),
    ).toEqual([1, 1]);
  });

  it.each([
    ['before any value', NEVER, true],
    ['after a value', concat(of(undefined), NEVER), false],
  ])('ends the run and aborts the signal when the subscriber leaves %s', async (_, source, isCancelled) => {
    const { call } = await returning(Observable, async (run) => {
      await run.run();
      events.push(run.signal.aborted, run.isCancelled);
    });
    call(() => source)
      .subscribe()
      .unsubscribe();
    await sleep();
    expect(events).toEqual([true, isCancelled]);
  });

  it('does not run the method for a subscriber who has left, and logs a failure that nobody hears', async () => {
    const { call, logs } = await returning(Observable, (run) =>
      sleep()
        .then(() => run.run())
        .then(() => fail()),
    );
    call(() => of(events.push('run')))
      .subscribe()
      .unsubscribe();
    await sleep(5);
    expect([events, logs.at('warn')]).toEqual([
      [],
      [expect.stringMatching(/Custom on Subject#run failed with.*boom/)],
    ]);
  });
});

describe('aroundRun on a lazy query', () => {
  const query = () => ({
    sort() {
      return this;
    },
    then: (resolve) => resolve(`rows ${events.push('query')}`),
  });
  const follows = { followsQueries: true };

  it('awaits it', async () => {
    const { call } = await returning(Promise, (run) => run.run());
    void call(query);
    await sleep();
    expect(events).toEqual(['query']);
  });

  it('with followsQueries runs once for each run, from the first call on', async () => {
    const { call } = await returning(
      Promise,
      async (run) => (events.push('hook'), `${await run.run()}!`),
      follows,
    );
    expect([await call(query), await call(query).sort()]).toEqual(['rows 2!', 'rows 4!']);
    expect(events).toEqual(['hook', 'query', 'hook', 'query']);
  });

  it('with followsQueries does not wait for ever for a query that is not run', async () => {
    const { call } = await returning(
      Promise,
      async (run) => (await run.run(), events.push(run.isCancelled)),
      follows,
    );
    call(query);
    await new Promise((resolve) => setImmediate(resolve));
    expect(events).toEqual([true]);
  });

  it('of a built-in keeps no slot for a first query that has not been run', async () => {
    class Users {
      @ConcurrencyLimit({ limit: 1, queue: 0 })
      find(): Promise<string> {
        return query() as never;
      }
    }
    const users = (await boot([Users], { imports: [ResilienceAdviceModule.forRoot()] })).get(Users);
    const [first, second] = [users.find(), users.find()];
    expect([await second, await first]).toEqual(['rows 1', 'rows 2']);
  });

  it('with followsQueries repeats it only as the method built it', async () => {
    const { call, logs } = await returning(Promise, (run) => run.run().then(() => run.run()), follows);
    expect([await call(query).sort(), await call(query), await call(query).sort()]).toEqual([
      'rows 1',
      'rows 3',
      'rows 4',
    ]);
    expect(logs.at('warn')).toEqual([
      expect.stringContaining('Custom did not apply to a call of Subject#run'),
    ]);
  });
});

it.each([
  [
    'on a method that is not known to be asynchronous',
    'sync',
    {},
    /Custom on Subject#run has to wait.*Make the method async/,
  ],
  ['beside an around', 'Promise', { around: fail }, /Custom on Subject#run has both around and aroundRun/],
])('the bootstrap refuses aroundRun %s', async (_, kind, hooks, message) => {
  const error = await rejectionOf(hooked(kind, fail, { hooks }));
  expect([error instanceof AdviceUsageError, error.message]).toEqual([true, expect.stringMatching(message)]);
});

it('withAdvice runs an aroundRun', async () => {
  const Doubles = adviceWith({ aroundRun: async (run) => 2 * (await run.run()) });
  expect(await withAdvice(async () => 2, new Doubles())()).toBe(4);
});
