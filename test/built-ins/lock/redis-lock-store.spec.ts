// The timing of leases, on a scripted client. test/redis/locks.redis.ts has a real Redis.
import { beforeEach, describe, expect, it, jest } from '@jest/globals';
import { RedisLockStore } from 'nestjs-advisor/redis';
import { fail, sleep } from '../../support/app.js';
import { follow, pass, useFakeTime } from '../../support/fake-time.js';
import { never } from '../../support/kinds.js';

/** Asks for a lock. `renew` answers each renewal. */
function ask(renew: () => unknown, set: () => unknown = () => 'OK') {
  const onLost = jest.fn<(cause: any) => void>();
  const evalsha = async (_script, _keys, _key, _holder, leaseMs) => (leaseMs ? renew() : 1);
  const client: any = { set: async () => set(), evalsha, eval: evalsha };
  return { onLost, answer: follow(new RedisLockStore(client).tryAcquire('key', onLost)) };
}

describe('RedisLockStore', () => {
  beforeEach(useFakeTime);

  it('refuses what is no ioredis client', () => {
    for (const client of [undefined, 'redis', { set() {}, eval() {}, evalSha() {} }]) {
      expect(() => new RedisLockStore(client as any)).toThrow(
        /RedisLockStore: "client" must be an ioredis client/,
      );
    }
  });

  it('asks once for a lock that is taken', async () => {
    const set = jest.fn(() => null);
    const { answer } = ask(fail, set);
    await pass(1);
    expect([answer.outcome, set.mock.calls.length, jest.getTimerCount()]).toEqual([undefined, 1, 0]);
  });

  it('survives a failed renewal, and leaves no timer after a release during one', async () => {
    const renew = jest.fn(() => sleep(100).then(() => 1)).mockImplementationOnce(fail);
    const { onLost, answer } = ask(renew);
    await pass(30_050);
    await answer.outcome();
    await pass(100);
    expect([onLost.mock.calls, jest.getTimerCount()]).toEqual([[], 0]);
  });

  it.each([
    ['fail', () => fail(), new Error('boom')],
    ['hang', never, undefined],
  ])('reports a loss once, before the lease ends, if renewals %s', async (_how, renew, cause) => {
    const { onLost, answer } = ask(renew);
    await pass(8999);
    expect(onLost).not.toHaveBeenCalled();
    await pass(1000);
    expect(onLost).toHaveBeenCalled();
    await answer.outcome();
    expect(onLost.mock.calls.map(([error]) => error.cause)).toEqual([cause]);
  });

  it('reports a loss if the work has blocked the event loop for longer than the lease', async () => {
    const { onLost, answer } = ask(() => 1);
    await pass(0);
    const clock = jest.spyOn(performance, 'now').mockReturnValue(performance.now() + 11_000);
    await answer.outcome();
    clock.mockRestore();
    expect(onLost).toHaveBeenCalledTimes(1);
  });

  it.each([
    [1, 'function'],
    [0, 'undefined'],
  ])('renews a lease that was slow to come before it trusts it (answer %d)', async (renewed, type) => {
    const { onLost, answer } = ask(
      () => renewed,
      () => sleep(8000).then(() => 'OK'),
    );
    await pass(20_000);
    expect([typeof answer.outcome, onLost.mock.calls]).toEqual([type, []]);
  });
});
