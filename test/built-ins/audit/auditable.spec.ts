import { describe, expect, it } from '@jest/globals';
import { Inject, Module, NotFoundException } from '@nestjs/common';
import { Auditable, AuditSink, CallAuditor, CallbackError, Retryable } from 'nestjs-advisor';
import { boot, deferred, events, fail, rejectionOf, sleep } from '../../support/app.js';
import { KINDS, methodOf, never, WAITING_KINDS } from '../../support/kinds.js';

async function audited(
  kind,
  options = {},
  { write = undefined as any, above = [] as any[], setup = {} } = {},
) {
  const records: any[] = [];
  const sink = { provide: AuditSink, useValue: { write: write ?? ((record) => records.push(record)) } };
  return { records, ...(await methodOf(kind, [...above, Auditable(options)], [sink], setup)) };
}

describe.each(KINDS)('@Auditable on a %s method', (kind) => {
  it('writes one record for each call, with the arguments as they were', async () => {
    const setup = { options: { auditable: { actor: () => ({ id: 7, token: 'abc' }) } } };
    const { call, records } = await audited(kind, { action: 'pay' }, { setup });
    const order = { items: ['a'], password: 'hunter2' };
    await call(() => order.items.push('b'), order);
    await expect(call(() => fail(new RangeError('no hunter2')), order)).rejects.toThrow(RangeError);
    expect(records).toHaveLength(2);
    expect(records[0]).toStrictEqual({
      version: 1,
      at: new Date(records[0].at).toISOString(),
      className: 'Subject',
      methodName: 'run',
      action: 'pay',
      actor: { id: 7, token: '[REDACTED]' },
      args: ['[Function (anonymous)]', { items: ['a'], password: '[REDACTED]' }],
      outcome: 'success',
      durationMs: expect.any(Number),
    });
    expect(records[1]).toMatchObject({
      outcome: 'failure',
      error: { name: 'RangeError', message: 'no [REDACTED]' },
    });
  });

  it.each([new Error('full'), new NotFoundException()])(
    'makes a CallbackError of a write that throws %s',
    async (error) => {
      const { call } = await audited(kind, {}, { write: () => fail(error), above: [Retryable()] });
      await expect(call(() => events.push('ran'))).rejects.toThrow(CallbackError);
      expect(events).toEqual(['ran']);
    },
  );

  it('reports a write that rejects', async () => {
    const { call, errors } = await audited(kind, {}, { write: async () => fail() });
    const outcome = await call(() => 'done').catch((error) => error);
    await sleep();
    expect([outcome]).toEqual(kind === 'sync' ? ['done'] : errors);
    expect(errors).toEqual([expect.any(CallbackError)]);
  });

  it('waits for an async actor, and writes the record even if that fails', async () => {
    const { call, records, errors } = await audited(kind, { actor: async ({ args }) => args[1] ?? fail() });
    await Promise.allSettled([call(() => 1, 'jane'), call(() => 1)]);
    await sleep();
    expect([records.map(({ actor }) => actor), errors.length]).toEqual([['jane', null], 1]);
  });
});

describe('@Auditable', () => {
  it('records each subscription, and a cancellation', async () => {
    const { it: subject, records } = await audited('Observable');
    let runs = 0;
    const result = subject.run(() => (runs++ === 0 ? 1 : never()));
    result.subscribe();
    await sleep();
    result.subscribe().unsubscribe();
    expect(records.map(({ outcome, action }) => `${action} ${outcome}`)).toEqual([
      'Subject#run success',
      'Subject#run cancelled',
    ]);
  });

  it('always makes valid JSON', async () => {
    const { call, records } = await audited('sync');
    const cycle: any = { gone: undefined };
    cycle.self = cycle;
    const args = [
      10n,
      NaN,
      -0,
      undefined,
      cycle,
      new Date(0),
      new Map([[1, 2]]),
      '\ud800',
      JSON.parse('{"__proto__":1}'),
    ];
    expect(await rejectionOf(call(() => fail(null), ...args))).toBeNull();
    expect(JSON.parse(JSON.stringify(records[0]))).toEqual(records[0]);
    expect(JSON.stringify(records[0].args.slice(1))).toBe(
      '["10","NaN",0,null,{"self":"[Circular]"},"1970-01-01T00:00:00.000Z",{"1":2},"\ufffd",{"__proto__":1}]',
    );
    expect(records[0].error).toEqual({ name: 'NonError', message: 'null' });
  });

  it("goes to Nest's logger without a sink", async () => {
    const { call, logs } = await methodOf('sync', [Auditable({ redactArgs: [0] })]);
    await call(() => 1);
    expect(JSON.parse(logs.matching(/^{/)[0])).toMatchObject({
      version: 1,
      actor: null,
      args: ['[REDACTED]'],
    });
  });

  it.each(['sync', ...WAITING_KINDS])(
    'has its writes finish before any other provider shuts down (%s)',
    async (kind) => {
      const started = deferred();
      const write = async () => (started.resolve(), await sleep(20), events.push('written'));
      @Module({})
      class Database {
        onModuleDestroy() {
          events.push('closed');
        }
      }
      const { app, call } = await audited(kind, {}, { write, setup: { imports: [Database] } });
      void call(() => 1);
      await started.promise;
      await app.close();
      expect(events).toEqual(['written', 'closed']);
    },
  );

  it('in a pointcut leaves out the sink and what that uses', async () => {
    class Table {
      insert(record) {
        events.push(record.action);
      }
    }
    class Sink {
      constructor(@Inject(Table) private readonly table) {}
      write(record) {
        this.table.insert(record);
      }
    }
    class Shop {
      buy() {}
    }
    const options = { pointcuts: [{ advice: CallAuditor, classes: /./ }] };
    (await boot([Shop, Table, { provide: AuditSink, useClass: Sink }], { options })).get(Shop).buy();
    expect(events).toEqual(['Shop#buy']);
  });

  it('refuses bad options and a sink that cannot write', async () => {
    await expect(audited('sync', { actor: 'jane' })).rejects.toThrow(
      /Subject#run.*"actor" must be a function/,
    );
    await expect(audited('sync', {}, { write: 1 })).rejects.toThrow(/"AuditSink" must be/);
  });
});
