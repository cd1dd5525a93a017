import { describe, expect, it, jest } from '@jest/globals';
import { fail } from '../support/app.js';
import { watched } from '../support/logging.js';

describe('a Proxy', () => {
  const trap = jest.fn();
  const TRAPS = ['get', 'has', 'ownKeys', 'getOwnPropertyDescriptor', 'getPrototypeOf'];
  const proxied = (target) => new Proxy(target, Object.fromEntries(TRAPS.map((name) => [name, trap])));

  it.each([
    ['an object', { id: 7, pin: 1234 }, '{ id: 7, pin: [REDACTED] }'],
    ['a list', ['a', 1], '["a", 1]'],
    ['an empty list', [], '[]'],
    ['a Map', new Map([['a', 1]]), 'Map { a: 1 }'],
    ['nothing', {}, '[Proxy]'],
    ['a function', () => {}, '[Proxy]'],
    ['a Proxy', null, '[Proxy]'],
  ])('over %s is shown without running a trap', async (_, target, shown) => {
    expect((await watched()).given(proxied(target ?? proxied({ a: 1 }))).args).toBe(shown);
    expect(trap).not.toHaveBeenCalled();
  });

  it('is shown as it is now, searched for secrets, and may hold itself', async () => {
    const { given } = await watched();
    const target: any = { token: 'hunter2' };
    const proxy = (target.self = proxied(target));
    expect(given('hunter2', proxy).args).toBe('"[REDACTED]", { token: [REDACTED], self: [Circular] }');
    target.token = null;
    expect(given(proxy).args).toBe('{ token: null, self: [Circular] }');
  });

  it('does not fail the call once it is revoked', async () => {
    const { proxy, revoke } = Proxy.revocable({ a: 1 }, {});
    revoke();
    expect((await watched()).given(proxy, 7).args).toMatch(/^\[\w+\], 7$/);
  });
});

describe("an error's message", () => {
  const withGetter = (get) => Object.defineProperty(new Error(), 'message', { get, enumerable: true });

  it('is read from a getter, and masked', async () => {
    const error = withGetter(() => 'No token=hunter2');
    const { record } = (await watched()).throwing(error, error);
    expect([record.error.message, record.args[0].message]).toEqual(Array(2).fill('No token=[REDACTED]'));
  });

  it('is empty if the getter throws', async () => {
    expect((await watched()).throwing(withGetter(fail)).record.error).toEqual({ name: 'Error', message: '' });
  });
});
