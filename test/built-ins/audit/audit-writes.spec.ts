import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { ConsoleLogger, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  Advisor,
  AdvisorModule,
  Auditable,
  AuditSink,
  CallAuditor,
  CallbackError,
  CallTimeoutError,
  currentSignal,
  TimeLimited,
} from 'nestjs-advisor';
import { withAdvice } from 'nestjs-advisor/testing';
import { NEVER, timer, type Observable } from 'rxjs';
import { bootWith, closeLater, deferred, events, fail, rejectionOf, sleep } from '../../support/app.js';
import { KINDS, methodOf, never, WAITING_KINDS } from '../../support/kinds.js';

class Shop {
  @Auditable()
  async pay(work: () => unknown, ..._rest) {
    return work();
  }
  @Auditable()
  note(..._rest) {}
  @Auditable()
  watch(source): Observable<unknown> {
    return source;
  }
  @Auditable()
  *list() {
    yield 1;
  }
  @Auditable()
  async *pages() {
    yield 1;
  }
  redraw() {}
}

const sinkOf = (write) => ({ provide: AuditSink, useValue: { write } });
const noting = sinkOf(async ({ methodName, outcome }) => {
  await sleep(10);
  events.push(`${methodName} ${outcome}`);
});
const lost = (logs) => logs.matching(/^Audit record not written/);
const pass = (ms) => jest.advanceTimersByTimeAsync(ms);

function moduleWith(hooks) {
  @Module({})
  class Other {}
  Object.assign(Other.prototype, hooks);
  return Other;
}

/** How long the app takes to close, on the fake clock. */
async function timeToClose(app) {
  const startedAt = Date.now();
  const closed = app.close().then(() => Date.now() - startedAt);
  // The clean-up after each test would run the hooks again.
  app.close = () => {};
  await pass(60_000);
  return closed;
}

let warnings;
beforeEach(() => {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
  warnings = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
});
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

describe('an audited call that outlives an outer time limit', () => {
  const unlessAborted = (value) => (currentSignal()?.throwIfAborted(), value);
  const store = (record) => events.push(unlessAborted(`${record.actor} ${record.outcome}`));

  it.each([
    ['synchronous', store],
    ['async', async (record) => (await sleep(1), store(record))],
    ['lazy', (record) => ({ then: (resolve) => resolve(store(record)) })],
  ])('is recorded by a %s sink, with its actor', async (_, write) => {
    const actor = async () => (await sleep(20), unlessAborted('jane'));
    const advice = [TimeLimited({ ms: 10 }), Auditable({ actor })];
    const { call, errors } = await methodOf('Promise', advice, [sinkOf(write)]);
    let signal;
    const failure = rejectionOf(call(async () => (await sleep(50), (signal = currentSignal()))));
    await pass(100);
    expect(await failure).toBeInstanceOf(CallTimeoutError);
    expect([events, errors, signal.aborted]).toEqual([['jane success'], [], true]);
  });
});

describe('a sink that fails or hangs', () => {
  it.each(KINDS)('fails the write of a %s method after five seconds, and reports it once', async (kind) => {
    const write = deferred();
    const { call, errors, logs } = await methodOf(kind, [Auditable()], [sinkOf(() => write.promise)]);
    const outcome = call(() => 'done', { id: 42, password: 'hunter2' }).catch((error) => error);
    await pass(4999);
    expect(errors).toEqual([]);
    await pass(1);
    expect(await outcome).toBe(kind === 'sync' ? 'done' : errors[0]);
    write.reject(new Error('late'));
    await pass(10_000);
    expect(errors).toEqual([expect.any(CallbackError)]);
    expect(errors[0].message).toContain('The AuditSink did not answer within 5000 ms');
    expect(lost(logs)).toEqual([expect.stringContaining('{"id":42,"password":"[REDACTED]"}')]);
  });

  it('gives each write its own five seconds, on one timer that ends with the last', async () => {
    const { it: shop, logs } = await bootWith(Shop, [sinkOf(never)]);
    shop.note(1);
    await pass(3000);
    shop.note(2);
    expect(jest.getTimerCount()).toBe(1);
    await pass(4999);
    expect(lost(logs)).toHaveLength(1);
    await pass(1);
    expect([lost(logs).length, jest.getTimerCount()]).toEqual([2, 0]);
  });

  it('leaves no timer after a write that succeeds', async () => {
    const { it: shop } = await bootWith(Shop, [sinkOf(async () => {})]);
    await shop.pay(() => 1);
    expect(jest.getTimerCount()).toBe(0);
  });

  it.each([
    ['throws', (error) => fail(error)],
    ['rejects', async (error) => fail(error)],
  ])('logs a bounded record when the sink %s, and keeps the cause', async (_, write) => {
    const cause = new Error('full');
    const { it: shop, logs } = await bootWith(Shop, [sinkOf(() => write(cause))]);
    expect((await rejectionOf(shop.pay(() => 1, 'a b '.repeat(5000)))).cause).toBe(cause);
    expect(lost(logs)).toEqual([expect.stringMatching(/"action":"Shop#pay","outcome":"success".*…$/)]);
    expect(lost(logs)[0].length).toBeLessThan(2100);
  });

  it('reports through the process when the logger is off', async () => {
    const { app, it: shop } = await bootWith(Shop, [sinkOf(() => fail())]);
    app.useLogger(false);
    expect(() => shop.note()).toThrow(CallbackError);
    expect(warnings.mock.calls).toEqual([
      [expect.stringContaining('Shop#note'), { code: 'ADVISOR_AUDIT_RECORD_LOST' }],
    ]);
  });

  it('holds 10,000 writes at most, and is used again when it recovers', async () => {
    let isHanging = true;
    let writes = 0;
    const { it: shop, logs } = await bootWith(Shop, [
      sinkOf(() => (writes++, isHanging ? never() : Promise.resolve())),
    ]);
    for (let id = 0; id < 10_000; id++) shop.note(id);
    expect(() => shop.note('extra')).toThrow(CallbackError);
    expect(lost(logs)).toEqual([expect.stringMatching(/too many writes.*extra/)]);
    await pass(5000);
    shop.note('trial');
    expect(() => shop.note('refused')).toThrow(CallbackError);
    await pass(5000);
    expect([writes, lost(logs).length, new Set(lost(logs)).size]).toEqual([10_001, 10_003, 10_003]);
    isHanging = false;
    await shop.pay(() => 1);
    await Promise.all([shop.pay(() => 1), shop.pay(() => 1)]);
    expect(writes).toBe(10_004);
  }, 60_000);

  it.each(WAITING_KINDS)('writes without an actor that hangs (%s)', async (kind) => {
    const sink = sinkOf(({ actor }) => events.push(String(actor)));
    const { call, logs } = await methodOf(kind, [Auditable({ actor: never })], [sink]);
    const failure = rejectionOf(call(() => 1));
    await pass(5000);
    expect(await failure).toBeInstanceOf(CallbackError);
    expect([events, lost(logs)]).toEqual([['null'], []]);
  });
});

describe('the shutdown', () => {
  const imports = [moduleWith({ onModuleDestroy: () => events.push('closed') })];

  it.each<[string, (shop: Shop) => unknown]>([
    ['pay', (shop) => shop.pay(() => sleep(1000))],
    ['watch', (shop) => shop.watch(timer(1000)).subscribe()],
    ['list', (shop, list = shop.list()) => (list.next(), sleep(1000).then(() => list.next()))],
    ['pages', (shop, pages = shop.pages()) => (pages.next(), sleep(1000).then(() => pages.next()))],
  ])('waits for a call of %s that is under way', async (name, begin) => {
    const { app, it: shop, logs } = await bootWith(Shop, [noting], { imports });
    begin(shop);
    expect(await timeToClose(app)).toBe(1010);
    expect([events, lost(logs)]).toEqual([[`${name} success`, 'closed'], []]);
  });

  it('waits for each subscription', async () => {
    const { app, it: shop } = await bootWith(Shop, [noting], { imports });
    const result = shop.watch(timer(1000));
    result.subscribe();
    result.subscribe().unsubscribe();
    await timeToClose(app);
    expect(events).toEqual(['watch cancelled', 'watch success', 'closed']);
  });

  it('does not wait for work that never began', async () => {
    const { app, it: shop, logs } = await bootWith(Shop, [noting]);
    shop.watch(NEVER);
    shop.list();
    shop.pages();
    expect([await timeToClose(app), lost(logs)]).toEqual([0, []]);
  });

  it.each(['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'])(
    'waits for a call that a slow %s starts',
    async (hook) => {
      const start = async () => (await sleep(8000), void shop.pay(() => sleep(1000)));
      const { app, it: shop } = await bootWith(Shop, [noting], { imports: [moduleWith({ [hook]: start })] });
      expect([await timeToClose(app), events]).toEqual([9010, ['pay success']]);
    },
  );

  it('waits five seconds in all, and reports each record once', async () => {
    const hook = (name) => () => (void shop.pay(never, `${name} running`), shop.pay(() => 1, name));
    const hooks = { onModuleDestroy: hook('destroy'), onApplicationShutdown: hook('shutdown') };
    const { app, it: shop, logs } = await bootWith(Shop, [sinkOf(never)], { imports: [moduleWith(hooks)] });
    const work = deferred();
    const late = shop.pay(() => work.promise, 'late');
    shop.note('pending');
    expect(await timeToClose(app)).toBeLessThanOrEqual(5000);
    expect(jest.getTimerCount()).toBe(0);
    work.resolve();
    await pass(10_000);
    await late;
    const names = lost(logs).map((line) => JSON.parse(line.slice(line.indexOf('{'))).args.at(-1));
    expect(names.sort()).toEqual([
      'destroy',
      'destroy running',
      'late',
      'pending',
      'shutdown',
      'shutdown running',
    ]);
  });

  it('counts the wait of a hook for its write', async () => {
    const pay = () => shop.pay(() => 1);
    const hooks = { onModuleDestroy: pay, beforeApplicationShutdown: pay, onApplicationShutdown: pay };
    const { app, it: shop, logs } = await bootWith(Shop, [sinkOf(never)], { imports: [moduleWith(hooks)] });
    expect(await timeToClose(app)).toBeLessThanOrEqual(5000);
    expect(lost(logs)).toHaveLength(3);
  });

  it('waits for a call that a call under way sets off', async () => {
    const { app, it: shop } = await bootWith(Shop, [noting], { imports });
    void shop.pay(() => sleep(500).then(() => void shop.watch(timer(1000)).subscribe()));
    await timeToClose(app);
    expect(events).toEqual(['pay success', 'watch success', 'closed']);
  });

  it('does not report a slow call that ends before the app has closed', async () => {
    const slow = moduleWith({ beforeApplicationShutdown: () => sleep(3000) });
    const { app, it: shop, logs } = await bootWith(Shop, [noting], { imports: [slow] });
    void shop.pay(() => sleep(6000));
    await timeToClose(app);
    expect([events, lost(logs)]).toEqual([['pay success'], []]);
  });

  it('writes a record without its actor, if that hangs, before the store closes', async () => {
    const sink = sinkOf(({ actor }) => events.push(`written by ${actor}`));
    const options = { auditable: { actor: never } };
    const { app, it: shop, logs } = await bootWith(Shop, [sink], { imports, options });
    void shop.pay(() => sleep(1000)).catch(() => {});
    expect(await timeToClose(app)).toBeLessThanOrEqual(5000);
    expect([events, lost(logs)]).toEqual([['written by null', 'closed'], []]);
  });

  it.each(['onModuleDestroy', 'onApplicationShutdown'])(
    'is not needed for CallAuditor#%s to wait, in an app or outside one',
    async (hook) => {
      const { app, it: shop } = await bootWith(Shop, [noting]);
      const alone = new CallAuditor();
      void shop.pay(() => sleep(1000));
      void withAdvice(async () => sleep(2000), alone)();
      const startedAt = Date.now();
      const waits = [app.get(CallAuditor), alone].map((one) =>
        one[hook]().then(() => Date.now() - startedAt),
      );
      await pass(5000);
      expect(await Promise.all(waits)).toEqual([1010, 2000]);
    },
  );

  it('counts the wait for a throttled callback', async () => {
    const { app, it: shop, logs } = await bootWith(Shop, [noting]);
    app.get(Advisor).after(Shop, 'redraw', never, { throttleMs: 1000 });
    shop.redraw();
    shop.redraw();
    void shop.pay(never);
    expect(await timeToClose(app)).toBeLessThanOrEqual(5000);
    expect([lost(logs).length, logs.matching(/throttled callback/).length]).toEqual([1, 1]);
  });
});

describe('the shutdown, while audited calls keep coming', () => {
  const SECOND = 1000;

  /** Starts 40 calls a second that take 200 ms each, until the hook `stopIn`. */
  async function busyApp(stopIn: string | undefined, hooks = {}) {
    let calls = 0;
    const stop = stopIn ? { [stopIn]: () => clearInterval(ticker) } : {};
    const imports = [moduleWith(hooks), moduleWith(stop)];
    const { app, it: shop, logs } = await bootWith(Shop, [noting], { imports });
    const ticker = setInterval(() => void shop.pay(() => sleep(200), ++calls), 25);
    await pass(SECOND);
    return { app, shop, logs, stop: () => clearInterval(ticker), unwritten: () => calls - events.length };
  }

  it.each(['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'])(
    'is prompt and loses nothing if a timer stops in %s',
    async (hook) => {
      const { app, logs, unwritten } = await busyApp(hook);
      let unwrittenAtClose;
      const close = app.close.bind(app);
      app.close = () => close().then(() => void (unwrittenAtClose = unwritten()));
      expect(await timeToClose(app)).toBeLessThan(1.6 * SECOND);
      expect([unwrittenAtClose, lost(logs)]).toEqual([0, []]);
    },
  );

  it('reports nothing that is still written after the close', async () => {
    const { app, logs, stop, unwritten } = await busyApp(undefined);
    const listeners = process.listenerCount('exit');
    setTimeout(stop, 3 * SECOND);
    expect(await timeToClose(app)).toBeLessThan(2 * SECOND);
    expect([unwritten(), lost(logs), process.listenerCount('exit')]).toEqual([0, [], listeners]);
  });

  it.each(['a signal', 'an exit'])('reports the calls that %s cuts short', async (ending) => {
    const { app, logs, stop, unwritten } = await busyApp(undefined);
    const listeners = process.listeners('exit');
    const close = app.close.bind(app) as any;
    let cutShort, reported;
    app.close = async () => {
      await close(ending === 'a signal' ? 'SIGTERM' : undefined);
      stop();
      for (const listener of process.listeners('exit')) if (!listeners.includes(listener)) listener(0);
      [cutShort, reported] = [unwritten(), lost(logs).length];
    };
    await timeToClose(app);
    expect(cutShort).toBeGreaterThan(0);
    expect([reported, process.listeners('exit')]).toEqual([cutShort, listeners]);
  });

  it('keeps its time for waiting through a long grace period', async () => {
    const hooks = {
      onModuleDestroy: () => sleep(30 * SECOND),
      beforeApplicationShutdown: () => void shop.pay(() => sleep(3 * SECOND)),
      onApplicationShutdown: () => void (unwrittenAtEnd = unwritten()),
    };
    let unwrittenAtEnd;
    const { app, shop, logs, unwritten } = await busyApp('beforeApplicationShutdown', hooks);
    await timeToClose(app);
    // The hook's own call is written too.
    expect([unwrittenAtEnd, lost(logs)]).toEqual([-1, []]);
  });

  it('writes the last calls, though a stream that never ends has used up the time', async () => {
    const { app, shop, logs, unwritten } = await busyApp('beforeApplicationShutdown');
    shop.watch(NEVER).subscribe();
    expect(await timeToClose(app)).toBeLessThanOrEqual(5 * SECOND);
    expect([unwritten(), lost(logs)]).toEqual([0, [expect.stringMatching(/still running.*Shop#watch/)]]);
  });
});

describe('an app with no sink', () => {
  const NO_SINK = expect.stringContaining('no AuditSink');
  const nextTurn = () => new Promise((resolve) => setImmediate(resolve));
  const loggerAt = (...logLevels) =>
    Object.assign(new ConsoleLogger('', { logLevels }), {
      log() {},
      warn: (message) => void events.push(message),
    });
  const start = async (logger, providers: any[] = [Shop]) => {
    @Module({ imports: [AdvisorModule.forRoot()], providers })
    class App {}
    return closeLater(await NestFactory.createApplicationContext(App, { logger }));
  };

  it('warns once, at bootstrap, if the records would not be printed', async () => {
    const app = await start(loggerAt('warn'));
    expect(events).toEqual([NO_SINK]);
    app.get(Shop).note();
    await nextTurn();
    expect([events, warnings.mock.calls]).toEqual([[NO_SINK], []]);
  });

  it('warns through the process if warnings are off too', async () => {
    await start(false);
    await nextTurn();
    expect(warnings.mock.calls).toEqual([[NO_SINK, { code: 'ADVISOR_AUDIT_NO_SINK' }]]);
  });

  it('goes by a logger that is set afterwards', async () => {
    const app = await start(false);
    app.useLogger(loggerAt('log'));
    await nextTurn();
    expect([events, warnings.mock.calls]).toEqual([[], []]);
    app.useLogger(loggerAt('warn'));
    app.get(Shop).note();
    expect(events).toEqual([NO_SINK]);
  });

  it.each([
    ['nothing is audited', []],
    ['there is a sink', [Shop, noting]],
    [
      'the sink is request-scoped',
      [
        { provide: Shop, useClass: Shop, scope: Scope.REQUEST },
        { provide: AuditSink, useFactory: () => ({ write() {} }), scope: Scope.REQUEST },
      ],
    ],
  ])('says nothing if %s', async (_, providers) => {
    await start(loggerAt('warn'), providers);
    await nextTurn();
    expect([events, warnings.mock.calls]).toEqual([[], []]);
  });

  it("says nothing under the silent logger of Nest's testing module", async () => {
    const builder = Test.createTestingModule({ imports: [AdvisorModule.forRoot()], providers: [Shop] });
    const app = await closeLater(await builder.compile()).init();
    app.get(Shop).note();
    await nextTurn();
    expect(warnings.mock.calls).toEqual([]);
  });
});
