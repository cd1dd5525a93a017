import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { LogRecorder } from '../../test/support/app.js';
import { AccountStore } from '../src/accounts/account.store.js';
import { AppModule } from '../src/app.module.js';

const logs = new LogRecorder();
let app, url;

beforeAll(async () => {
  app = await NestFactory.create(AppModule, { logger: logs });
  await app.listen(0, '127.0.0.1');
  url = await app.getUrl();
}, 120_000);
afterAll(() => app.close());

async function send(path, body?, user = 'jane') {
  const headers = { 'content-type': 'application/json', 'x-user': user };
  const response = await fetch(url + path, {
    method: body ? 'POST' : 'GET',
    headers,
    body: JSON.stringify(body),
  });
  return { status: response.status, body: (await response.json()) as any };
}

async function accountWith(amount) {
  const { id } = (await send('/accounts', { owner: 'jane' })).body;
  await send(`/accounts/${id}/deposit`, { amount, origin: 'Jane Doe' });
  return id;
}
const balanceOf = async (id) => (await send(`/accounts/${id}`)).body.balance;

describe('the bank', () => {
  it('logs, saves, counts and measures a deposit', async () => {
    const id = await accountWith(300);
    expect(await balanceOf(id)).toBe(300);
    expect(logs.at('log')).toContain(`[id=${id}] Called: Account#deposit(300, "Jane Doe")`);
    expect(logs.at('warn')).toContain('Large deposit: 300');
    expect((await send('/turnover')).body.deposit).toBeGreaterThanOrEqual(300);
    expect(await (await fetch(`${url}/metrics`)).text()).toMatch(
      /calls_total{class="Bank",method="deposit",outcome="success"} \d/,
    );
  });

  it('shows an account in short, and keeps an IBAN out of logs and records', async () => {
    const id = await accountWith(1);
    await send(`/accounts/${id}/deposit`, { amount: 2, origin: 'From DE89370400440532013000' });
    expect(logs.at('log')).toContain(`Result: Bank#open("jane") => Account { id: ${id}, balance: 0 }`);
    expect(logs.at('log')).toContain(`[id=${id}] Called: Account#deposit(2, "From [REDACTED]")`);
    expect((await send('/audit')).body.map(({ args }) => args)).toContainEqual([id, 2, 'From [REDACTED]']);
  });

  it('lets only the owner withdraw, and only what is there', async () => {
    const id = await accountWith(100);
    const withdraw = async (amount, user) =>
      (await send(`/accounts/${id}/withdraw`, { amount }, user)).status;
    expect([await withdraw(10, 'john'), await withdraw(101, 'jane'), await withdraw(30, 'jane')]).toEqual([
      403, 409, 201,
    ]);
    expect(await balanceOf(id)).toBe(70);
  });

  it.each([
    ['/accounts', { owner: '' }],
    ['/accounts', { owner: 'a\0' }],
    ['/accounts/x/withdraw', { amount: 1 }],
    ['/accounts/1/withdraw', { amount: -1 }],
    ['/accounts/1/deposit', { amount: 1.5, origin: 'x' }],
    ['/accounts/1/transfer', { amount: '1', to: 2 }],
    ['/rates/usd', undefined],
  ])('refuses %s with %j', async (path, body) => {
    expect((await send(path, body)).status).toBe(400);
  });

  it('rolls a failed transfer back, and keeps its audit record', async () => {
    const id = await accountWith(100);
    expect((await send(`/accounts/${id}/transfer`, { to: 9999, amount: 40 })).status).toBe(404);
    expect(await balanceOf(id)).toBe(100);
    expect((await send('/audit')).body[0]).toMatchObject({
      action: 'transfer',
      actor: 'jane',
      args: [id, 9999, 40],
      outcome: 'failure',
    });
  });

  it('mails only a transfer that has committed, and records how each ended', async () => {
    const [from, to] = [await accountWith(100), await accountWith(1)];
    await send(`/accounts/${from}/transfer`, { to: 9999, amount: 17 });
    await send(`/accounts/${from}/transfer`, { to, amount: 17 });
    expect(logs.matching(/^Mail .* 17 to/)).toEqual([`Mail to jane: You have sent 17 to account ${to}`]);
    expect((await send('/audit')).body.slice(0, 2)).toMatchObject([
      { args: [from, to, 17], outcome: 'success', transaction: 'committed' },
      { args: [from, 9999, 17], outcome: 'failure', transaction: 'rolled-back' },
    ]);
  });

  it('starts without a warning from the library', () => {
    expect(logs.entries.filter(({ level, rest }) => level === 'warn' && rest.includes('Advisor'))).toEqual(
      [],
    );
  });

  it('reads an account once, until a transfer changes it on either side', async () => {
    const [from, to] = [await accountWith(100), await accountWith(1)];
    const store = app.get(AccountStore);
    expect([await balanceOf(from), await balanceOf(to)]).toEqual([100, 1]);
    const shared = await store.find(from);
    expect(await store.find(from)).toBe(shared);
    await send(`/accounts/${from}/transfer`, { to, amount: 40 });
    expect([await balanceOf(from), await balanceOf(to)]).toEqual([60, 41]);
    expect([shared.balance, Object.isFrozen(shared)]).toEqual([100, true]);
  });

  it('does not cache a balance that is rolled back', async () => {
    const id = await accountWith(100);
    const store = app.get(AccountStore);
    const load = store.load.bind(store);
    let seen;
    const spy = jest.spyOn(store, 'load').mockImplementation(async (wanted) => {
      if (wanted === 9999) seen = await store.find(id);
      return load(wanted);
    });
    await send(`/accounts/${id}/transfer`, { to: 9999, amount: 40 });
    spy.mockRestore();
    expect([seen.balance, await balanceOf(id)]).toEqual([60, 100]);
  });

  it('loses no money when good and bad transfers overlap', async () => {
    const [from, to] = [await accountWith(100), await accountWith(1)];
    const transfers = Array.from({ length: 30 }, (_, i) =>
      send(`/accounts/${from}/transfer`, { to: i % 2 ? to : 9999, amount: 10 }),
    );
    expect((await Promise.all(transfers)).filter(({ status }) => status === 201)).toHaveLength(10);
    expect([await balanceOf(from), await balanceOf(to)]).toEqual([0, 101]);
  });

  it('answers a failing callback with an id that is in the log', async () => {
    const { status, body } = await send(`/accounts/${await accountWith(1)}/statement`, {});
    expect([status, body]).toEqual([
      500,
      { statusCode: 500, message: 'Internal server error', errorId: expect.any(String) },
    ]);
    expect(logs.matching(new RegExp(`No mail server.*${body.errorId}`))).toHaveLength(1);
  });

  it('gets a rate through failures, caches it, and stops asking a feed that is down', async () => {
    const statusOf = async (currency) => (await send(`/rates/${currency}`)).status;
    expect((await send('/rates/USD')).body).toEqual({ currency: 'USD', rate: 1.08 });
    expect(logs.matching(/^Attempt/)).toEqual([
      expect.stringContaining('dropped'),
      expect.stringContaining('100 ms'),
    ]);
    const statuses: number[] = [];
    for (const currency of ['AAA', 'XTS', 'XTS', 'GBP', 'USD']) statuses.push(await statusOf(currency));
    expect(statuses).toEqual([404, 502, 502, 503, 200]);
  });

  it("answers with yesterday's rate while the feed is down, where there is one", async () => {
    for (const _time of [1, 2]) await send('/rates/XTS');
    expect(await send('/rates/CHF')).toEqual({ status: 200, body: { currency: 'CHF', rate: 0.93 } });
    expect((await send('/rates/GBP')).status).toBe(503);
  });

  it('shows an outage of the feed in its log and its metrics', async () => {
    for (const currency of ['XTS', 'XTS', 'CHF']) await send(`/rates/${currency}`);
    expect(logs.matching(/^The circuit "RatesClient#rateOf" has opened/)).toHaveLength(1);
    const body = await (await fetch(`${url}/metrics`)).text();
    expect(body).toContain('advisor_circuit_state{name="RatesClient#rateOf"} 2');
    expect(body).toContain('advisor_events_total{class="RatesClient",method="rateOf",type="fallback"}');
  });
});
