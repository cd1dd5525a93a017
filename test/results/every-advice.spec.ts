// Each built-in and each style of hook, on each kind of result. A new built-in gets a row in ADVICE.
import { describe, expect, it } from '@jest/globals';
import { noop } from 'cockatiel';
import {
  Advise,
  Auditable,
  AuditSink,
  Exclusive,
  Fallback,
  Intercept,
  Loggable,
  mapResult,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict, CacheTransaction } from 'nestjs-advisor/cache';
import { Measurable, OtelAdviceModule, Traceable } from 'nestjs-advisor/opentelemetry';
import {
  CircuitBreaker,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  Resilient,
} from 'nestjs-advisor/resilience';
import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import { promiseHooks } from 'node:v8';
import { defer, lastValueFrom, map, Observable, of, type Subscriber } from 'rxjs';
import { adviceWith, deferred, events, fail, rejectionOf, sleep, thrownBy } from '../support/app.js';
import { methodOf } from '../support/kinds.js';

class PassesOn {
  intercept(_context, next) {
    return next.handle();
  }
}
const same = (result) =>
  result instanceof Observable ? result.pipe(map((value) => value)) : result.then((value) => value);
const HOOKS = {
  before: adviceWith({ before: () => {} }),
  'after-hooks': adviceWith({ after: () => {}, afterFinally: async () => {} }, { followsQueries: true }),
  'an around that passes on': adviceWith({ around: (call) => call.proceed() }),
  'an around that derives': adviceWith({ around: (call) => same(call.proceed()) }),
  'an async around': adviceWith({ around: async (call) => await call.proceed() }),
  mapResult: adviceWith({ around: (call) => mapResult(call.proceed(), (value) => value) }),
  'a tracker': adviceWith({ around: (call) => call.proceedTracked({ enter: (work) => work() }) }),
  aroundRun: adviceWith({ aroundRun: async (call) => await call.run() }),
  'aroundRun with followsQueries': adviceWith(
    { aroundRun: async (call) => await call.run() },
    { followsQueries: true },
  ),
};

let keys = 0;
const BUILT_INS = {
  Loggable: () => Loggable({ failureLevel: 'debug' }),
  Auditable: () => Auditable(),
  Measurable: () => Measurable(),
  Traceable: () => Traceable(),
  TimeLimited: () => TimeLimited({ ms: 20_000 }),
  Retryable: () => Retryable({ attempts: 1 }),
  Fallback: () => Fallback({ use: () => 'fallback', when: () => false }),
  CircuitBreaker: () => CircuitBreaker(),
  ConcurrencyLimit: () => ConcurrencyLimit(),
  Exclusive: () => Exclusive(),
  Resilient: () => Resilient(noop),
  Cacheable: () => Cacheable({ name: 'things', key: () => keys++ }),
  CacheEvict: () => CacheEvict({ name: 'things', all: true }),
  CacheTransaction: () => CacheTransaction(),
  Intercept: () => Intercept(PassesOn),
};
const ADVICE: Record<string, () => any[]> = {
  ...Object.fromEntries(Object.entries(BUILT_INS).map(([name, make]) => [name, () => [make()]])),
  ...Object.fromEntries(Object.entries(HOOKS).map(([name, type]) => [name, () => [Advise(type)]])),
  'all built-ins': () => Object.values(BUILT_INS).map((make) => make()),
  'all built-ins but Exclusive': () =>
    Object.entries(BUILT_INS).flatMap(([name, make]) => (name === 'Exclusive' ? [] : [make()])),
};

/** By design, these await what the method gives, and so start a query. */
const AWAITS = ['an around that derives', 'an async around', 'aroundRun', 'Exclusive', 'all built-ins'];
/** By design, these call the method for each subscription, so its Observable does not exist yet at the call. */
const CALLS_PER_SUBSCRIPTION =
  /CircuitBreaker|ConcurrencyLimit|Exclusive|Resilient|Cacheable|Intercept|aroundRun|all built-ins/;
/** By design, these refuse a generator. */
const NEEDS_ASYNC =
  /TimeLimited|Retryable|CircuitBreaker|ConcurrencyLimit|Exclusive|Resilient|Cacheable|Intercept|aroundRun|derives|async|all built-ins/;

/** Boots a method with this declared type that is not `async`, and returns whatever `make` gives. */
async function advised(name: string, declared: unknown) {
  const providers = [PassesOn, ...Object.values(HOOKS), { provide: AuditSink, useValue: { write() {} } }];
  const imports = [CacheAdviceModule, ResilienceAdviceModule, OtelAdviceModule].map((type) => type.forRoot());
  const decorators = [...ADVICE[name](), Reflect.metadata('design:returntype', declared)];
  const { it: subject, logs } = await methodOf('sync', decorators, providers, { imports });
  return { call: (make: () => unknown): any => subject.run(make), logs };
}

class Paged extends Promise<string> {
  #label = 'page';
  async withLabel() {
    return `${this.#label}: ${await this}`;
  }
}

/** Running already, and no Promise, as neverthrow's ResultAsync. */
class Wrapped {
  constructor(private readonly promise: Promise<unknown>) {}
  then(resolve, reject) {
    return this.promise.then(resolve, reject);
  }
  map(change) {
    return new Wrapped(this.promise.then(change));
  }
}

class Feed extends Observable<number> {
  topic() {
    return 'prices';
  }
}

const storage = new AsyncLocalStorage<string>();
const readContext = async () => {
  await sleep();
  return storage.getStore();
};

describe.each(Object.keys(ADVICE))('under %s', (name) => {
  it('a promise keeps its methods, its class and the async context', async () => {
    const { call } = await advised(name, Promise);
    const paged = call(() => new Paged((resolve) => resolve('rows')));
    expect([paged instanceof Paged, types.isPromise(paged)]).toEqual([true, true]);
    expect([await paged.withLabel(), await paged]).toEqual(['page: rows', 'rows']);

    const wrapped = call(() => new Wrapped(Promise.resolve(1)));
    expect(await wrapped.map((value) => value + 1).map(String)).toBe('2');

    const items: unknown[] = [];
    const listing = {
      [Symbol.asyncIterator]: async function* () {
        yield* [1, 2];
      },
    };
    for await (const item of call(() => Object.assign(Promise.resolve('first page'), listing)))
      items.push(item);
    expect(items).toEqual([1, 2]);

    expect(await storage.run('call', () => call(readContext))).toBe('call');
  });

  it('a promise can be cancelled, and a rejection that the method has handled stays handled', async () => {
    const { call, logs } = await advised(name, Promise);
    const { promise, reject } = deferred();
    const download = call(() => Object.assign(promise, { cancel: () => reject(new Error('cancelled')) }));
    download.cancel();
    expect(await rejectionOf(download)).toEqual(new Error('cancelled'));

    // Jest hides `unhandledRejection`. A promise with something chained to it cannot end the process.
    const chainedTo = new Set();
    const stop = promiseHooks.onInit((_promise, parent) => chainedTo.add(parent));
    const ignored = call(() => {
      const job = sleep().then(() => fail());
      job.catch(() => events.push('handled'));
      return job;
    });
    await sleep(10);
    stop();
    expect([chainedTo.has(ignored), events]).toEqual([true, ['handled']]);
    expect(logs.at('error').length).toBeLessThanOrEqual(1);
  });

  if (!AWAITS.includes(name)) {
    it("a query stays lazy, keeps its methods, and runs once in its caller's async context", async () => {
      const { call } = await advised(name, Promise);
      const build = () => ({
        toSQL: () => 'select',
        then: (resolve) => readContext().then((context) => resolve(`${events.push('run')} in ${context}`)),
      });
      for (const count of [1, 2]) {
        const query = storage.run('call', () => call(build));
        await new Promise((resolve) => setImmediate(resolve));
        expect([query.toSQL(), events.length]).toEqual(['select', count - 1]);
        expect(await storage.run('await', () => query.then((rows) => rows))).toBe(`${count} in await`);
      }
    });
  }

  if (name !== 'an async around') {
    it('an Observable stays lazy, can be unsubscribed, and keeps the async context', async () => {
      const { call } = await advised(name, Observable);
      const ticks = call(
        () =>
          new Observable(() => {
            events.push('subscribed');
            return () => events.push('unsubscribed');
          }),
      );
      await sleep(2);
      expect(events).toEqual([]);
      ticks.subscribe().unsubscribe();
      expect(events).toEqual(['subscribed', 'unsubscribed']);
      expect(await storage.run('call', () => lastValueFrom(call(() => defer(readContext))))).toBe('call');
    });

    it("what an Observable's teardown throws reaches whoever ends the subscription", async () => {
      const { call } = await advised(name, Observable);
      const error = new Error('teardown');
      let producer!: Subscriber<unknown>;
      const open = () =>
        new Observable((subscriber) => {
          producer = subscriber;
          return () => fail(error);
        });
      const enders = [
        (subscription) => subscription.unsubscribe(),
        () => producer.complete(),
        () => producer.error(new Error('broken')),
      ];
      for (const end of enders) {
        const subscription = call(open).subscribe({ error() {} });
        await sleep(2);
        expect(thrownBy(() => end(subscription)).errors).toEqual([error]);
        await sleep(2);
        expect(subscription.closed).toBe(true);
      }
    });
  }

  if (name !== 'an async around' && !CALLS_PER_SUBSCRIPTION.test(name)) {
    it('an Observable keeps the methods of its subclass', async () => {
      const { call } = await advised(name, Observable);
      const feed = call(() => new Feed((subscriber) => of(7).subscribe(subscriber)));
      expect([feed instanceof Feed, feed.topic(), await lastValueFrom(feed)]).toEqual([true, 'prices', 7]);
    });
  }

  if (!NEEDS_ASYNC.test(name)) {
    it('a generator stays lazy, and can be closed', async () => {
      const { call } = await advised(name, undefined);
      const rows = call(async function* () {
        try {
          yield events.push('started');
        } finally {
          events.push('closed');
        }
      });
      await sleep(2);
      expect(events).toEqual([]);
      for await (const _row of rows) break;
      expect(events).toEqual(['started', 'closed']);
    });

    it.each(['next', 'return', 'throw'])('queued steps of a generator settle in order: %s', async (verb) => {
      const { call } = await advised(name, undefined);
      async function* rows() {
        yield 1;
      }
      const settle = async (generator) => {
        const order: unknown[] = [];
        const steps = [generator.next(), generator[verb]('a'), generator[verb]('b'), generator.next()];
        const note = (index) => (outcome) => order.push([index, outcome]);
        await Promise.all(steps.map((step, index) => step.then(note(index), note(index))));
        return order;
      };
      expect(await settle(call(rows))).toEqual(await settle(rows()));
    });
  }
});
