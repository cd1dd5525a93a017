import { describe, expect, it } from '@jest/globals';
import { Advise, AdviceUsageError, mapResult } from 'nestjs-advisor';
import { BehaviorSubject, lastValueFrom, Observable, of, throwError, toArray } from 'rxjs';
import { adviceWith, deferred, events, fail, rejectionOf, sleep, thrownBy } from '../support/app.js';
import { methodOf } from '../support/kinds.js';

const error = new Error('boom');
const double = (value) => value * 2;

async function mapping(map: (...args: any[]) => unknown = double) {
  const Maps = adviceWith({ around: (call) => mapResult(call.proceed(), map) });
  const { it: subject, logs } = await methodOf('sync', [Advise(Maps)], [Maps]);
  return { call: (make: () => unknown): any => subject.run(make), logs };
}

const emitted = (source) => lastValueFrom(source.pipe(toArray()));

describe('mapResult', () => {
  it('maps a plain value at once, and a list as a whole', async () => {
    const { call } = await mapping((...args) => args);
    for (const value of [1, null, undefined, [1, 2]]) expect(call(() => value)).toEqual([value]);
  });

  it('refuses a map that is no function', () => {
    expect(() => mapResult(Promise.resolve(), undefined as any)).toThrow(AdviceUsageError);
  });

  it('maps what a promise gives, and passes its rejection on', async () => {
    const { call } = await mapping(async (value) => double(value));
    expect(await call(async () => 2)).toBe(4);
    expect(await rejectionOf(call(async () => fail(error)))).toBe(error);
  });

  it('maps each value of a generator that a promise gives', async () => {
    const { call } = await mapping();
    function* rows() {
      yield* [1, 2];
    }
    async function* pages() {
      yield* [3, 4];
    }
    const values = [...(await call(async () => rows()))];
    for await (const value of await call(async () => pages())) values.push(value);
    expect(values).toEqual([2, 4, 6, 8]);
  });

  it('keeps the members of a promise, also outside an advice', async () => {
    const { call } = await mapping();
    for (const through of [call, (make) => mapResult(make(), double)]) {
      const { promise, reject } = deferred();
      const download = through(() => Object.assign(promise, { id: 7, cancel: () => reject(error) }));
      download.cancel();
      expect([download.id, await rejectionOf(download)]).toEqual([7, error]);
    }
  });

  it('warns once if a member of a promise gives the unmapped value', async () => {
    const { call, logs } = await mapping();
    const make = () => Object.assign(Promise.resolve(2), { withResponse: async () => ({ data: 2 }) });
    for (const _ of [1, 2]) expect(await call(make).withResponse()).toEqual({ data: 2 });
    expect(logs.at('warn')).toEqual([expect.stringMatching(/Custom on Subject#run.*"withResponse"/)]);
    await (mapResult(make(), double) as any).withResponse();
    expect(logs.at('warn')[1]).toMatch(/mapResult did not apply.*"withResponse"/);
  });

  it('maps each value of an Observable, also of one that a promise gives', async () => {
    const { call } = await mapping((...args) => args);
    expect(await emitted(call(() => of(1, 2)))).toEqual([[1], [2]]);
    expect(await emitted(await call(async () => of(1, 2)))).toEqual([[1], [2]]);
    expect(await rejectionOf(emitted(call(() => throwError(() => error))))).toBe(error);
  });

  it('maps the values of a Subject, and offers no unmapped one', async () => {
    const prices = (await mapping()).call(() => new BehaviorSubject(2));
    prices.subscribe((price) => events.push(price));
    expect([events, prices.value]).toEqual([[4], undefined]);
  });

  it('fails and unsubscribes if map throws', async () => {
    const { call } = await mapping(() => fail(error));
    const source = new Observable((subscriber) => {
      subscriber.next(1);
      return () => events.push('unsubscribed');
    });
    expect([await rejectionOf(emitted(call(() => source))), events]).toEqual([error, ['unsubscribed']]);
    expect(await rejectionOf(call(async () => 1))).toBe(error);
    expect(thrownBy(() => call(() => 1))).toBe(error);
  });

  function* dialogue() {
    try {
      yield yield 1;
    } catch {
      yield 5;
    } finally {
      events.push('closed');
    }
    return 'end';
  }
  async function* asyncDialogue() {
    return yield* dialogue();
  }

  describe.each([dialogue, asyncDialogue])('on the generator %p', (make) => {
    it('maps what it yields, and passes on what is sent, thrown and returned', async () => {
      const rows = (await mapping()).call(make);
      const steps = [rows.next(), rows.next(3), rows.throw(error), rows.next()];
      expect(steps[0] instanceof Promise).toBe(make === asyncDialogue);
      expect((await Promise.all(steps)).map(({ value }) => value)).toEqual([2, 6, 10, 'end']);
    });

    it('closes it if map throws', async () => {
      const rows = (await mapping(() => fail(error))).call(make);
      expect([await rejectionOf((async () => rows.next())()), events]).toEqual([error, ['closed']]);
      expect(await rows.next()).toEqual({ done: true, value: undefined });
    });
  });

  it('waits for an async map on an async generator, and keeps the order', async () => {
    const { call } = await mapping((value) => sleep(value).then(() => events.push(value) && double(value)));
    const rows = call(async function* () {
      yield* [9, 1];
    });
    const steps = await Promise.all([rows.next(), rows.next()]);
    expect([steps.map(({ value }) => value), events]).toEqual([
      [18, 2],
      [9, 1],
    ]);
  });

  it('maps the rows that a synchronous driver gives at once, and maps them once', async () => {
    const { call, logs } = await mapping((rows) => events.push('mapped') && rows.map(double));
    const query = call(() => ({ then() {}, execute() {}, all: () => [1, 2] }));
    expect(query.all()).toEqual([2, 4]);
    await sleep(2);
    expect([events, logs.at('warn')]).toEqual([['mapped'], []]);
  });
});
