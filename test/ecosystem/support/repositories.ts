// What holds for a repository on every ORM. The same code without advice says what is right.
import { describe, expect, it } from '@jest/globals';
import { ConstantBackoff, handleAll, noop, retry } from 'cockatiel';
import { Auditable, Intercept, Loggable, Retryable, TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict } from 'nestjs-advisor/cache';
import { OtelAdviceModule, Traceable } from 'nestjs-advisor/opentelemetry';
import { Measurable, PrometheusAdviceModule } from 'nestjs-advisor/prometheus';
import {
  CircuitBreaker,
  CircuitOpenError,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  Resilient,
} from 'nestjs-advisor/resilience';
import { Registry } from 'prom-client';
import { map } from 'rxjs';
import { boot, failureOf } from './app';

export interface Database {
  /** The bodies of the repository's methods. `add(email)` fails on a duplicate, and `all()` lists the users. */
  methods: Record<string, (...args: any[]) => any>;
  /** Gains whatever reaches the database. */
  reached: unknown[];
}

export const nextTurns = () => new Promise((resolve) => setTimeout(resolve, 5));

class PassThrough {
  intercept(_context, next) {
    return next.handle();
  }
}

class Counting {
  intercept(_context, next) {
    return next.handle().pipe(map((rows: any[]) => rows.length));
  }
}

interface Advice {
  each?: any[];
  on?: Record<string, any[]>;
  onClass?: any[];
}

function classWith(name, methods, declared, { each = [], on = {}, onClass = [] }: Advice) {
  const type = { [name]: class {} }[name];
  const returnType = Reflect.metadata('design:returntype', declared ? Promise : undefined);
  for (const [key, body] of Object.entries<any>(methods)) {
    const plain = { value: (...args) => body(...args), writable: true, configurable: true };
    const decorators = [...each, ...(on[key] ?? []), returnType];
    Object.defineProperty(type.prototype, key, Reflect.decorate(decorators, type.prototype, key, plain));
  }
  for (const decorate of onClass) decorate(type);
  return type;
}

/** Boots the class `Users` on the database. With `above`, it is reached through a `Service` with that advice. */
export async function repository({ methods }: Database, declared: boolean, advice: Advice, above?: Advice) {
  class Names {
    @Cacheable({ name: 'unused' }) read() {}
  }
  const Users = classWith('Users', methods, declared, advice);
  const handOn = Object.keys(methods).map((key) => [key, (...args) => booted.app.get(Users)[key](...args)]);
  const Service = classWith('Service', Object.fromEntries(handOn), declared, above ?? {});
  const registry = new Registry();
  const spans: any[] = [];
  const startSpan = () => {
    const span: any = {
      ends: 0,
      end: () => void span.ends++,
      setStatus: ({ code }) => Object.assign(span, { code }),
    };
    span.setAttribute = span.setAttributes = span.recordException = span.addEvent = () => span;
    span.isRecording = () => true;
    spans.push(span);
    return span;
  };
  const imports = [
    CacheAdviceModule.forRoot(),
    ResilienceAdviceModule.forRoot(),
    PrometheusAdviceModule.forRoot({ registry }),
    OtelAdviceModule.forRoot({ tracerProvider: { getTracer: () => ({ startSpan }) } as any }),
  ];
  const booted = await boot([Users, Service, Names, PassThrough, Counting], { imports });
  const outcomes = () => booted.records.map(({ outcome }) => outcome);
  return { ...booted, repo: booted.app.get<any>(above ? Service : Users), registry, spans, outcomes };
}

let calls = 0;
const watchers = () => [Auditable(), Loggable({ result: true }), Measurable(), Traceable()];
const neverHits = () => Cacheable({ key: () => calls++, when: () => false });
const neverRetries = () => Retryable({ when: () => false });
const evicts = () => CacheEvict({ name: 'unused', all: true });
const limits = () => TimeLimited({ ms: 50_000 });
const neverOpens = () => CircuitBreaker({ failures: 1000 });
const usual = () => ({ each: [...watchers(), evicts(), neverHits(), neverRetries()] });

type Stack = [name: string, advice: () => Advice, above?: () => Advice];

const ON_ANY_METHOD: Stack[] = [
  ['Loggable', () => ({ each: [Loggable({ result: true })] })],
  ['Auditable', () => ({ each: [Auditable()] })],
  ['Measurable', () => ({ each: [Measurable()] })],
  ['Traceable', () => ({ each: [Traceable()] })],
  ['Retryable', () => ({ each: [neverRetries()] })],
  ['Cacheable', () => ({ each: [neverHits()] })],
  ['CacheEvict', () => ({ each: [evicts()] })],
  ['Intercept', () => ({ each: [Intercept(PassThrough)] })],
  ['TimeLimited on the class', () => ({ onClass: [limits()] })],
  ['watchers above a cache and retries', usual],
  ['watchers below a cache and retries', () => ({ each: usual().each.reverse() })],
  ['an advised service above an advised repository', usual, usual],
];

const ON_DECLARED_METHODS: Stack[] = [
  ['TimeLimited', () => ({ each: [limits()] })],
  ['CircuitBreaker', () => ({ each: [neverOpens()] })],
  ['ConcurrencyLimit', () => ({ each: [ConcurrencyLimit()] })],
  ['Resilient', () => ({ each: [Resilient(noop)] })],
  [
    'every built-in',
    () => ({
      each: [
        ...usual().each,
        neverOpens(),
        limits(),
        ConcurrencyLimit(),
        Resilient(noop),
        Intercept(PassThrough),
      ],
    }),
  ],
];

const DECLARATIONS = [
  ['with', true],
  ['without', false],
] as const;

/** Tests that each of `uses`, run in order on one database, goes under advice as it does without. */
export function behavesAsWithoutAdvice<D extends Database>(
  start: () => Promise<D>,
  uses: Record<string, (repo: any, database: D) => unknown>,
) {
  async function runAll(database: D, repo) {
    const seen = {};
    for (const [name, use] of Object.entries(uses)) {
      database.reached.length = 0;
      const outcome = await (async () => use(repo, database))().then(
        (value) => ({ value }),
        (error) => ({ error: error.code ?? error.message }),
      );
      await nextTurns();
      seen[name] = JSON.parse(JSON.stringify({ ...outcome, reached: database.reached }));
    }
    return seen;
  }
  let plain;
  const withoutAdvice = () => (plain ??= start().then((database) => runAll(database, database.methods)));

  it('fails without advice only where a use says so', async () => {
    const failed = Object.entries<any>(await withoutAdvice()).filter(([, seen]) => 'error' in seen);
    expect(failed.map(([name]) => name)).toEqual(Object.keys(uses).filter((name) => /fails/.test(name)));
  });

  describe.each(DECLARATIONS)('%s return types, results and statements stay the same', (_, declared) => {
    for (const [name, advice, above] of [...ON_ANY_METHOD, ...(declared ? ON_DECLARED_METHODS : [])]) {
      it(`under ${name}`, async () => {
        const expected = await withoutAdvice();
        const database = await start();
        const { repo, errors, logs } = await repository(database, declared, advice(), above?.());
        expect(await runAll(database, repo)).toEqual(expected);
        expect(errors).toEqual([]);
        expect(logs.at('warn')).toEqual([...new Set(logs.at('warn'))]);
      });
    }
  });
}

/** Tests that each built-in does its job for a caller who awaits the result. */
export function advisesAwaitedCalls(start: () => Promise<Database>) {
  async function withOneUser(declared, advice: Advice, above?: Advice) {
    const database = await start();
    await database.methods.add('a');
    const writes = () =>
      database.reached.filter((one) => /insert into|insertOne|user.create/i.test(JSON.stringify(one))).length;
    database.reached.length = 0;
    return { ...database, writes, ...(await repository(database, declared, advice, above)) };
  }

  describe.each(DECLARATIONS)('%s return types, an awaited call', (_, declared) => {
    it('is retried, and every watcher sees it fail', async () => {
      const each = [...watchers(), Retryable()];
      const { repo, writes, outcomes, logs, registry, spans } = await withOneUser(declared, { each });
      await failureOf(() => repo.add('a'));

      expect([writes(), outcomes()]).toEqual([3, ['failure']]);
      expect(logs.matching(/^(Result|Failed)/)).toEqual([expect.stringMatching(/^Failed: Users#add/)]);
      expect(await registry.metrics()).toMatch(/calls_total{.*method="add",outcome="failure"} 1/);
      expect(spans).toMatchObject([{ ends: 1, code: 2 }]);
      expect(logs.at('warn')).toEqual([]);
    });

    it('succeeds on a later attempt', async () => {
      const database = await start();
      const { add } = database.methods;
      await add('a');
      const emails = ['a', 'a', 'b'];
      database.methods.add = () => add(emails.shift());
      const { repo, outcomes } = await repository(database, declared, { each: [Auditable(), Retryable()] });
      await repo.add();

      expect(outcomes()).toEqual(['success']);
      expect(await repo.all()).toMatchObject([{ email: 'a' }, { email: 'b' }]);
    });

    it('is cached until a write has succeeded', async () => {
      const on = { all: [Cacheable({ name: 'users' })], add: [CacheEvict({ name: 'users', all: true })] };
      const { repo, reached, logs } = await withOneUser(declared, { each: watchers(), on });
      await Promise.all([repo.all(), repo.all()]);
      expect(await repo.all()).toMatchObject([{ email: 'a' }]);
      expect(reached).toHaveLength(1);

      await failureOf(() => repo.add('a'));
      reached.length = 0;
      await repo.all();
      expect(reached).toEqual([]);

      const write = repo.add('b');
      await repo.all();
      await write;
      expect(await repo.all()).toHaveLength(2);
      expect(logs.at('warn')).toEqual([]);
    });

    it('is advised in each method that hands it up', async () => {
      const advice = () => ({ each: [Auditable(), Retryable({ attempts: 2 })] });
      const { repo, writes, records } = await withOneUser(declared, advice(), advice());
      await failureOf(() => repo.add('a'));

      expect(writes()).toBe(4);
      expect(records.map(({ className, outcome }) => `${className} ${outcome}`)).toEqual([
        'Users failure',
        'Users failure',
        'Service failure',
      ]);
    });

    it("gives an interceptor's value", async () => {
      const { repo } = await withOneUser(declared, { on: { all: [Intercept(Counting)] } });
      expect(await repo.all()).toBe(1);
    });
  });

  describe('an awaited call', () => {
    it('opens a circuit, and then stays away from the database', async () => {
      // A duplicate counts only if `when` says so.
      const each = [CircuitBreaker({ failures: 1, when: () => true })];
      const { repo, writes } = await withOneUser(true, { each });
      await failureOf(() => repo.add('a'));
      expect(await failureOf(() => repo.add('b'))).toBeInstanceOf(CircuitOpenError);
      expect(writes()).toBe(1);
    });

    it('waits for its turn, or is refused', async () => {
      const { repo, writes } = await withOneUser(true, { each: [ConcurrencyLimit({ limit: 1, queue: 1 })] });
      const settled = await Promise.allSettled(['b', 'c', 'd'].map((email) => repo.add(email)));
      expect(settled.map(({ status }) => status)).toEqual(['fulfilled', 'fulfilled', 'rejected']);
      expect(writes()).toBe(2);
    });

    it('is retried by a policy', async () => {
      const policy = retry(handleAll, { maxAttempts: 1, backoff: new ConstantBackoff(0) });
      const { repo, writes } = await withOneUser(true, { each: [Resilient(policy)] });
      await failureOf(() => repo.add('a'));
      expect(writes()).toBe(2);
    });
  });
}

/** Tests queries that the caller does not simply await. `refine` builds further on `all()`; `remove()` is lazy. */
export function advisesOtherCalls(start: () => Promise<Database>, refine: (query: any) => any) {
  describe.each(DECLARATIONS)('%s return types, a query', (_, declared) => {
    it('that is built further is not answered from the cache, nor stored, and that is said once', async () => {
      const database = await start();
      for (const email of ['a', 'b']) await database.methods.add(email);
      const refined = await refine(database.methods.all());
      const { repo, logs, outcomes } = await repository(database, declared, {
        each: [Auditable(), Cacheable()],
      });

      expect(await refine(repo.all())).toEqual(refined);
      expect(await repo.all()).toHaveLength(2);
      expect(await refine(repo.all())).toEqual(refined);
      expect(await repo.all()).toHaveLength(2);
      expect(outcomes()).toEqual(Array(4).fill('success'));
      expect(logs.at('warn')).toEqual([expect.stringMatching(/(?=.*Cacheable)(?=.*Users#all)/s)]);
    });

    it('that is never run holds nothing, and is no success', async () => {
      const database = await start();
      const limit = declared ? [ConcurrencyLimit({ limit: 1, queue: 0 })] : [];
      const each = [Auditable(), Measurable({ with: ['inFlight'] }), Cacheable(), Retryable(), ...limit];
      const { repo, outcomes, registry } = await repository(database, declared, { each });
      repo.remove();
      repo.all();
      await nextTurns();

      expect(database.reached).toEqual([]);
      expect(outcomes()).not.toContain('success');
      expect(await repo.all()).toEqual([]);
      expect(await registry.metrics()).not.toMatch(/in_flight{.*} [^0]/);
    });

    it('that is awaited much later is followed all the same', async () => {
      const database = await start();
      await database.methods.add('a');
      const { repo, outcomes } = await repository(database, declared, { each: [Auditable(), Retryable()] });
      const query = repo.add('a');
      await nextTurns();
      await failureOf(() => query);
      expect(outcomes()).toEqual(['failure']);
    });
  });
}

/** The uses that fit every ORM. */
export const COMMON_USES = {
  'a write': async (repo) => void (await repo.add('a')),
  'a write that fails': (repo) => repo.add('a'),
  'a write with catch': (repo) => repo.add('a').catch(() => 'caught'),
  'a write with finally': (repo) =>
    repo
      .add('b')
      .finally(() => {})
      .then(() => 'done'),
  'a read': (repo) => repo.all(),
  'a read with then': (repo) => repo.all().then((rows) => rows.length),
  'reads in Promise.all': (repo) => Promise.all([repo.all(), repo.all()]),
  'a write that nobody awaits': (repo) => void repo.add('ignored'),
  'a write that is awaited twice': async (repo) => {
    const write = repo.add('twice');
    await write;
    return (await Promise.allSettled([write]))[0].status;
  },
  'a read that is awaited before and after a write': async (repo) => {
    const read = repo.all();
    const before = await read;
    await repo.add('between');
    return [before, await read.catch(() => 'refused')];
  },
};
