import { describe, expect, it, jest } from '@jest/globals';
import { CallbackError, CallFallback, CallRetrier, CallTimeoutError, Loggable } from 'nestjs-advisor';
import { optionsFrom, TimeLimiter } from 'nestjs-advisor';
import { withAdvice } from 'nestjs-advisor/testing';
import { lastValueFrom, of, throwError } from 'rxjs';
import { deferred, events, fail, Mark, thrownBy, Trace } from '../support/app.js';

describe('withAdvice', () => {
  it.each([
    ['a value', (n) => n, () => fail(), (result) => result],
    ['a Promise', async (n) => n, async () => fail(), (result) => result],
    ['an Observable', (n) => of(n), () => throwError(() => new Error('boom')), lastValueFrom],
  ])('runs the hooks for %s', async (_, succeeding: any, failing: any, read: any) => {
    expect(await read(withAdvice(succeeding, new Trace(), { as: 'a' })(2))).toBe(2);
    expect(events.splice(0)).toEqual(['a:before', 'a:after(2)', 'a:afterFinally']);
    await expect(async () => read(withAdvice(failing, new Trace(), { as: 'a' })())).rejects.toThrow('boom');
    expect(events).toEqual(['a:before', 'a:afterThrowing(Error)', 'a:afterFinally']);
  });

  it('prepares once, and keeps the name and "this" of the function', () => {
    const prepare = jest.fn(({ methodName, parameterNames }) => `${methodName}(${parameterNames})`);
    function add(this: any, amount) {
      return this.total + amount;
    }
    const advice = { prepare, around: (call) => [call.prepared, call.target.total, call.proceed()] };
    const account = { total: 1, add: withAdvice(add, advice) };
    expect([account.add(1), account.add(2)]).toEqual([
      ['add(amount)', 1, 2],
      ['add(amount)', 1, 3],
    ]);
    expect(prepare).toHaveBeenCalledTimes(1);
    expect(account.add.name).toBe('add');
  });

  it("wraps a hook's error as an app does, and does not run the function", () => {
    const work = jest.fn();
    expect(thrownBy(withAdvice(work, { before: () => fail() }))).toBeInstanceOf(CallbackError);
    expect(work).not.toHaveBeenCalled();
  });

  it('runs built-in advice, and checks its options', async () => {
    const flaky = jest.fn<any>().mockRejectedValueOnce(new Error()).mockResolvedValue('ok');
    expect(await withAdvice(flaky, new CallRetrier())()).toBe('ok');
    expect(withAdvice(() => fail(), new CallFallback(), { use: () => 2 })()).toBe(2);
    const hang = async () => deferred().promise;
    await expect(withAdvice(hang, new TimeLimiter(), { ms: 1 })()).rejects.toThrow(CallTimeoutError);
    expect(() => withAdvice(hang, new TimeLimiter(), { ms: 0 })).toThrow('"ms" must be');
  });

  it.each([
    [{ around: async (call) => call.proceed() }, {}],
    [new TimeLimiter(), { ms: 10_000 }],
  ])('asks for an async function where the advice has to wait (%#)', async (advice: any, options) => {
    const work = () => Promise.resolve(1);
    const { message } = thrownBy(() => withAdvice(work, advice, options));
    expect(message).toContain('Give withAdvice an async function');
    expect(message).not.toContain('declare its return type');
    expect(await withAdvice(async () => work(), advice, options)()).toBe(1);
  });

  it.each([
    [Mark, undefined, 'an instance of an advice'],
    [Loggable(), undefined, 'an instance of an advice'],
    [{}, undefined, 'has no hook'],
    [new Mark(), optionsFrom('config', () => ({})), 'Use Test.createTestingModule'],
  ])('refuses what it cannot run (%#)', (advice: any, options, message) => {
    expect(() => withAdvice(() => 1, advice, options)).toThrow(message);
  });
});
