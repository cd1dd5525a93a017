import { describe, expect, it } from '@jest/globals';
import {
  Advise,
  Advisor,
  Auditable,
  AuditSink,
  CallTimeoutError,
  currentSignal,
  Intercept,
  Loggable,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import { AsyncLocalStorage } from 'node:async_hooks';
import { inspect } from 'node:util';
import { finalize, tap } from 'rxjs';
import { adviceWith, bootWith, events, fail, rejectionOf, sleep, Trace } from '../support/app.js';
import { never } from '../support/kinds.js';

/** Starts each time that it is awaited, as the queries of an ORM do. */
class Query {
  #limit?: number;
  constructor(private readonly work: (limit?: number) => unknown = () => 'rows') {}

  limit(limit) {
    this.#limit = limit;
    return this;
  }
  cursor() {
    return [];
  }
  async exec() {
    events.push('run');
    return this.work(this.#limit);
  }
  then(resolve?, reject?) {
    return this.exec().then(resolve, reject);
  }
  catch(reject) {
    return this.exec().catch(reject);
  }
}

/** Boots a method that returns what its argument makes. */
async function returning(declared, decorators, providers: any[] = []) {
  class Users {
    find(make) {
      return make();
    }
  }
  const { prototype } = Users;
  const all = [...decorators, Reflect.metadata('design:returntype', declared ? Promise : undefined)];
  const plain = Object.getOwnPropertyDescriptor(prototype, 'find');
  Object.defineProperty(prototype, 'find', Reflect.decorate(all, prototype, 'find', plain));
  const outcomes: string[] = [];
  const sink = { provide: AuditSink, useValue: { write: ({ outcome }) => void outcomes.push(outcome) } };
  const booted = await bootWith(Users, [sink, ...providers]);
  return { ...booted, Users, outcomes, find: (work?) => booted.it.find(() => new Query(work)) };
}

class Follower extends Trace {
  static readonly followsQueries = true;
}

describe.each([
  ['declared as a Promise', true],
  ['not declared', false],
])('a lazy query that is %s', (_, declared) => {
  it('starts when the caller awaits it, and not before', async () => {
    const { find, outcomes } = await returning(declared, [
      Auditable(),
      Loggable({ result: true }),
      Retryable(),
    ]);
    const query = find();
    inspect(query);
    await sleep(2);
    expect([events, outcomes]).toEqual([[], []]);

    expect(await query).toBe('rows');
    expect([events, outcomes]).toEqual([['run'], ['success']]);
  });

  it('keeps its class and its private fields', async () => {
    const { find } = await returning(declared, [Loggable()]);
    expect(find()).toBeInstanceOf(Query);
    expect(await find((limit) => limit).limit(5)).toBe(5);
  });

  it.each([
    ['await', (query) => query],
    ['then', (query) => query.then((rows) => rows)],
    ['catch', (query) => query.catch(fail)],
    ['exec', (query) => query.exec()],
    ['limit', (query) => query.limit(1)],
  ])('shows its failure once, through %s', async (_, run) => {
    const { find, outcomes, logs } = await returning(declared, [Auditable(), Loggable()]);
    expect(await rejectionOf(run(find(() => fail())))).toEqual(new Error('boom'));
    expect([events, outcomes]).toEqual([['run'], ['failure']]);
    expect(logs.at('error')).toEqual([expect.stringMatching(/^Failed: Users#find/)]);
  });

  it('may be a frozen object with nothing but then', async () => {
    const { it: users, outcomes } = await returning(declared, [Auditable(), Retryable()]);
    const bare = () => Object.freeze({ then: (_resolve, reject) => void reject(events.push('run')) });
    expect(await rejectionOf(users.find(bare))).toBe(3);
    expect(outcomes).toEqual(['failure']);
  });

  it('fails if its then throws', async () => {
    const { it: users, outcomes } = await returning(declared, [Auditable()]);
    expect(await rejectionOf(users.find(() => ({ then: () => fail() })))).toEqual(new Error('boom'));
    expect(outcomes).toEqual(['failure']);
  });

  it('is not retried once it is built further, which is said once', async () => {
    const { find, logs } = await returning(declared, [Retryable()]);
    for (const _time of [1, 2]) await rejectionOf(find(() => fail()).limit(1));
    expect(events).toEqual(['run', 'run']);
    expect(logs.at('warn')).toEqual([expect.stringMatching(/(?=.*Retryable)(?=.*Users#find)/s)]);
  });

  it.each([
    ['built further', (query) => query.limit(1)],
    ['run by exec', (query) => query.exec()],
    ['handed on', (query) => query.cursor()],
  ])('lets a waiting interceptor clean up when it is %s', async (_, run) => {
    class Locks {
      intercept(_context, next) {
        return next.handle().pipe(
          tap(() => events.push('saw rows')),
          finalize(() => events.push('unlocked')),
        );
      }
    }
    const { find } = await returning(declared, [Intercept(Locks)], [Locks]);
    await run(find());
    await new Promise((resolve) => setImmediate(resolve));
    expect(events.filter((event) => event !== 'run')).toEqual(['unlocked']);
  });

  it('is followed by advice with followsQueries', async () => {
    const { find } = await returning(declared, [Advise(Follower)], [Follower]);
    const query = find();
    expect(events.splice(0)).toEqual(['trace:before']);
    await query;
    expect(events).toEqual(['run', 'trace:after(rows)', 'trace:afterFinally']);
  });

  it("runs in the caller's context, and its hooks in that of the call", async () => {
    const storage = new AsyncLocalStorage<string>();
    const Reads = adviceWith({ after: () => events.push(storage.getStore()!) }, { followsQueries: true });
    const { find } = await returning(declared, [Advise(Reads)], [Reads]);
    const query = storage.run('call', () => find(() => storage.getStore()));
    expect(await storage.run('await', () => query.then((store) => store))).toBe('await');
    expect(events).toEqual(['run', 'call']);
  });
});

describe("a user's own advice", () => {
  it('ends at once on an undeclared method, and gives the caller the same query', async () => {
    const { it: users } = await returning(false, [Advise(Trace)], [Trace]);
    const query = new Query();
    expect(users.find(() => query) === query).toBe(true);
    expect(events).toEqual(['trace:before', 'trace:after(object)', 'trace:afterFinally']);
  });

  it.each([
    ['above', () => [Advise(Trace), Auditable()]],
    ['below', () => [Auditable(), Advise(Trace)]],
  ])('keeps that timing %s a built-in', async (_, decorators) => {
    const { find, outcomes } = await returning(false, decorators(), [Trace]);
    const query = find(() => fail());
    expect(events.splice(0)).toEqual(['trace:before', 'trace:after(object)', 'trace:afterFinally']);
    await rejectionOf(query);
    expect([events, outcomes]).toEqual([['run'], ['failure']]);
  });

  it('keeps that timing as a callback', async () => {
    const { app, Users, find } = await returning(false, [Loggable()]);
    app.get(Advisor).after(Users, 'find', () => void events.push('callback'));
    const query = find();
    expect(events).toEqual(['callback']);
    await query;
    expect(events).toEqual(['callback', 'run']);
  });

  it('sees the outcome on a declared method, without starting the query', async () => {
    const { find } = await returning(true, [Advise(Trace)], [Trace]);
    const query = find((limit) => limit);
    await sleep(2);
    expect(events.splice(0)).toEqual(['trace:before']);
    await query.limit(5);
    expect(events).toEqual(['run', 'trace:after(5)', 'trace:afterFinally']);
  });

  it.each([
    ['before', { before: async () => void (await sleep(1)) }],
    ['around', { around: async (call) => (await sleep(1), call.proceed()) }],
  ])('gives the caller a Promise if its %s waits', async (_, hooks) => {
    const Waits = adviceWith(hooks);
    const { find, outcomes } = await returning(true, [Auditable(), Advise(Waits), Retryable()], [Waits]);
    const result = find(() => (events.length < 2 ? fail() : 'rows'));
    expect(result).toBeInstanceOf(Promise);
    expect(await result).toBe('rows');
    expect([events, outcomes]).toEqual([['run', 'run'], ['success']]);
  });

  it.each([
    ['then', (call) => call.proceed().then((rows) => `${rows}!`)],
    ['await', async (call) => `${await call.proceed()}!`],
  ])('can change the outcome in an around, with %s', async (_, around) => {
    const Changes = adviceWith({ around });
    expect(await (await returning(true, [Advise(Changes), Loggable()], [Changes])).find()).toBe('rows!');
  });
});

describe('a time limit on a lazy query', () => {
  it.each([
    ['awaited', (query) => query],
    ['built further', (query) => query.limit(1)],
    ['run by exec', (query) => query.exec()],
  ])('holds when it is %s', async (_, run) => {
    const { find } = await returning(true, [TimeLimited({ ms: 5 })]);
    let signal;
    const error = await rejectionOf(run(find(() => ((signal = currentSignal()), never()))));
    expect(error).toBeInstanceOf(CallTimeoutError);
    expect(signal.aborted).toBe(true);
  });

  it('counts from when the query starts', async () => {
    const { find } = await returning(true, [TimeLimited({ ms: 5 })]);
    const query = find();
    await sleep(15);
    expect(await query).toBe('rows');
  });
});
