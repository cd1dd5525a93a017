import { describe, expect, it, jest } from '@jest/globals';
import { Advise, AdviceUsageError, CallbackError } from 'nestjs-advisor';
import { Readable } from 'node:stream';
import { runInNewContext } from 'node:vm';
import * as rx from 'rxjs';
import { Observable } from 'rxjs';
import {
  adviceWith,
  boot,
  bootWith,
  deferred,
  events,
  fail,
  rejectionOf,
  sleep,
  thrownBy,
  Trace,
} from '../support/app.js';

/** A service with one method for each value of `site.returns`, all running the body that they are given. */
async function service(Inner = adviceWith({ prepare() {} }), kinds = ['unknown', 'promise', 'observable']) {
  const on = (kind) => (kinds.includes(kind) ? Advise(Inner) : () => {});
  class Service {
    @Advise(Trace) @on('unknown') unknown(body) {
      return body();
    }
    @Advise(Trace) @on('promise') promise(body): Promise<any> {
      return body();
    }
    @Advise(Trace) @on('observable') observable(body): Observable<any> {
      return body();
    }
  }
  return bootWith(Service, [Trace, Inner]);
}

const success = (value) => ['trace:before', `trace:after(${value})`, 'trace:afterFinally'];
const failure = (name = 'Error') => ['trace:before', `trace:afterThrowing(${name})`, 'trace:afterFinally'];
const cancelled = ['trace:before', 'trace:afterFinally'];

describe('a synchronous result', () => {
  it('stays synchronous, and so does a throw', async () => {
    const { it } = await service();
    const error = new Error('own');
    expect(it.unknown(() => 1)).toBe(1);
    expect(thrownBy(() => it.unknown(() => fail(error)))).toBe(error);
    expect(thrownBy(() => it.promise(() => fail(error)))).toBe(error);
    expect(events).toEqual([...success(1), ...failure(), ...failure()]);
  });

  const then = jest.fn();
  it.each([
    ['a Subject', new rx.BehaviorSubject(1)],
    ['a stream', Readable.from([1])],
    ['a thenable', { then }],
    ['a proxy that throws when read', new Proxy({}, { get: () => fail() })],
  ])('includes %s, which is returned untouched', async (_, result) => {
    const { it } = await service();
    expect(it.unknown(() => result) === result).toBe(true);
    expect(events).toEqual(success('object'));
    await sleep();
    expect(then).not.toHaveBeenCalled();
  });

  it("does not wait for an after-hook's promise, and reports its rejection", async () => {
    const { it, errors, logs } = await service(adviceWith({ after: async () => fail() }));
    expect(it.unknown(() => 1)).toBe(1);
    await sleep();
    expect(errors).toEqual([expect.objectContaining({ phase: 'after' })]);
    expect(logs.at('error')).toEqual([expect.stringContaining(errors[0].id)]);
  });
});

describe('a Promise', () => {
  it.each([
    ['of this realm', (value) => Promise.resolve(value)],
    ['of another realm', runInNewContext('(value) => Promise.resolve(value)')],
  ])('%s runs the hooks when it settles', async (_, resolved) => {
    const { it } = await service();
    const result = it.unknown(() => resolved(7));
    expect(events).toEqual(['trace:before']);
    expect(await result).toBe(7);
    await expect(it.unknown(() => resolved().then(() => fail()))).rejects.toThrow('boom');
    expect(events).toEqual([...success(7), ...failure()]);
  });

  it('may be any thenable if the method is known to return one', async () => {
    const { it } = await service();
    expect(await it.promise(() => ({ then: (resolve) => resolve(3) }))).toBe(3);
    expect(events).toEqual(success(3));
  });

  it('keeps what the method hung on it', async () => {
    const { it } = await service();
    const abort = () => {};
    expect(it.unknown(() => Object.assign(Promise.resolve(), { abort })).abort).toBe(abort);
  });

  it("waits for each hook's promise", async () => {
    const slow = (name) => async () => (await sleep(), events.push(name));
    const Slow = adviceWith({ before: slow('before'), after: slow('after'), afterFinally: slow('finally') });
    const { it } = await service(Slow, ['promise']);
    await it.promise(async () => events.push('method') && 1);
    expect(events).toEqual(['trace:before', 'before', 'method', 'after', 'finally', ...success(1).slice(1)]);
  });

  it('is kept when an around answers with a plain value', async () => {
    const { it } = await service(adviceWith({ around: () => 5 }));
    expect(it.promise(fail)).toBeInstanceOf(Promise);
    expect(await rx.lastValueFrom(it.observable(fail))).toBe(5);
  });
});

describe('an Observable', () => {
  it('runs the after-hooks per subscription, and is never subscribed by the library', async () => {
    const { it } = await service();
    const subscribed = jest.fn(() => rx.of(1, 2));
    const result = it.unknown(() => rx.defer(subscribed));
    expect(subscribed).not.toHaveBeenCalled();
    expect(await rx.lastValueFrom(result.pipe(rx.toArray()))).toEqual([1, 2]);
    result.subscribe();
    expect(events).toEqual([...success(2), ...success(2).slice(1)]);
  });

  it('passes its error on', async () => {
    const { it } = await service();
    const error = new Error('own');
    expect(await rejectionOf(rx.lastValueFrom(it.observable(() => rx.throwError(() => error))))).toBe(error);
    expect(events).toEqual(failure());
  });

  it('runs afterFinally alone on unsubscribe, and stops a source that emits synchronously', async () => {
    const { it } = await service();
    const subject = new rx.Subject();
    it.unknown(() => subject.pipe(rx.map(String)))
      .subscribe()
      .unsubscribe();
    expect(subject.observed).toBe(false);
    const seen = jest.fn();
    it.unknown(() => rx.range(1, 1000).pipe(rx.tap(seen)))
      .pipe(rx.take(2))
      .subscribe();
    expect(seen).toHaveBeenCalledTimes(2);
    expect(events).toEqual([...cancelled, ...cancelled]);
  });

  it('keeps the members of a connectable', async () => {
    const { it } = await service();
    const result = it.unknown(() => rx.connectable(rx.of(4)));
    result.subscribe();
    result.connect();
    expect(events).toEqual(success(4));
  });

  it('waits for an async before and after, and runs the method once', async () => {
    const Slow = adviceWith({
      before: async () => sleep(),
      after: async () => (await sleep(), events.push('slow')),
    });
    const { it } = await service(Slow, ['observable']);
    const body = jest.fn(() => rx.of(1));
    const result = it.observable(body);
    expect(await rx.lastValueFrom(result)).toBe(1);
    expect(events).toEqual(['trace:before', 'slow', ...success(1).slice(1)]);
    await rx.lastValueFrom(result);
    expect(body).toHaveBeenCalledTimes(1);
  });

  it('does not run the method for a subscriber who left during an async before', async () => {
    const gate = deferred();
    const { it } = await service(adviceWith({ before: () => gate.promise }), ['observable']);
    const body = jest.fn();
    it.observable(body).subscribe().unsubscribe();
    gate.resolve();
    await sleep();
    expect(body).not.toHaveBeenCalled();
    expect(events).toEqual(cancelled);
  });
});

describe.each([
  [
    'a generator',
    function* (end) {
      yield (yield 1) as number;
      return end();
    },
  ],
  [
    'an async generator',
    async function* (end) {
      yield (yield 1) as number;
      return end();
    },
  ],
])('%s', (_, generate: any) => {
  it('runs the hooks when it ends, and is the same object', async () => {
    const { it } = await service();
    const original = generate(() => 9);
    const generator = it.unknown(() => original);
    expect(generator).toBe(original);
    expect([await generator.next(), await generator.next(2)].map((step) => step.value)).toEqual([1, 2]);
    expect(events).toEqual(['trace:before']);
    expect(await generator.next()).toEqual({ done: true, value: 9 });
    await generator.next();
    expect(events).toEqual(success(9));
  });

  it('runs them when it throws, or is thrown into', async () => {
    const { it } = await service();
    const drain = async (generator) => {
      for await (const _value of generator);
    };
    await expect(drain(it.unknown(() => generate(fail)))).rejects.toThrow('boom');
    await expect((async () => it.unknown(() => generate()).throw(new Error('in')))()).rejects.toThrow('in');
    expect(events).toEqual([...failure(), ...failure()]);
  });

  it('runs afterFinally alone when it is closed early, started or not', async () => {
    const { it } = await service();
    for await (const _value of it.unknown(() => generate())) break;
    await it.unknown(() => generate()).return();
    expect(events).toEqual([...cancelled, ...cancelled]);
  });

  it("passes a hook's failure to the consumer", async () => {
    const { it } = await service(adviceWith({ after: () => fail() }));
    const drain = async () => {
      for await (const _value of it.unknown(() => generate(() => 1)));
    };
    await expect(drain()).rejects.toThrow(CallbackError);
  });
});

describe('site.returns', () => {
  it('comes from async and from the declared type', async () => {
    const Note = adviceWith({ prepare: (site) => events.push(`${site.methodName}:${site.returns}`) });
    class Service {
      @Advise(Note) async a() {}
      @Advise(Note) b(): Promise<void> {
        return this.a();
      }
      @Advise(Note) c(): Observable<number> {
        return rx.of(1);
      }
      @Advise(Note) d() {
        return this.a();
      }
      @Advise(Note) async *e() {}
    }
    await boot([Service, Note]);
    expect(events.sort()).toEqual(['a:promise', 'b:promise', 'c:observable', 'd:unknown', 'e:unknown']);
  });

  it.each(['before', 'around', 'after'])(
    'makes a failing %s a rejection or an error notification',
    async (hook) => {
      const { it } = await service(adviceWith({ [hook]: () => fail() }));
      const promise = it.promise(async () => 1);
      await expect(promise).rejects.toThrow('boom');
      const observable = it.observable(() => rx.of(1));
      await expect(rx.lastValueFrom(observable)).rejects.toThrow('boom');
      const name = hook === 'around' ? 'Error' : 'CallbackError';
      expect(events).toEqual([...failure(name), ...failure(name)]);
    },
  );

  it("leaves the method's own synchronous throw a throw, through an around", async () => {
    const { it } = await service(adviceWith({ around: (call) => call.proceed() }));
    expect(() => it.promise(fail)).toThrow('boom');
  });

  it.each([
    ['before', 'unknown'],
    ['around', 'unknown'],
    ['around', 'observable'],
  ])('refuses an async %s on %s at bootstrap', async (hook, kind) => {
    const error = await rejectionOf(service(adviceWith({ [hook]: async () => {} }), [kind]));
    expect(error).toBeInstanceOf(AdviceUsageError);
    expect(error.message).toMatch(`Custom on Service#${kind} has an asynchronous ${hook}`);
  });

  it('does not run an unknown method whose before returns a promise', async () => {
    const { it, errors } = await service(adviceWith({ before: () => Promise.reject(new Error('late')) }));
    const body = jest.fn();
    expect(() => it.unknown(body)).toThrow(AdviceUsageError);
    await sleep();
    expect(body).not.toHaveBeenCalled();
    expect(errors.map((error) => error.cause.message)).toEqual(['late']);
  });
});
