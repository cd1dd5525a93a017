import { describe, expect, it } from '@jest/globals';
import { Advise, AdviceUsageError, Advisor, Retryable } from 'nestjs-advisor';
import { ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { adviceWith, bootWith, deferred, fail, rejectionOf, sleep } from '../support/app.js';
import { bootInspected, shapeOf } from '../inspector/support.js';
import { pass, useFakeTime } from '../support/fake-time.js';

const Reports = adviceWith({ before: ({ emit, args }) => emit(...args) });
class Orders {
  @Advise(Reports)
  place(_type: unknown = 'placed', _details?: unknown) {
    return 'done';
  }
}

async function listening() {
  const { app, it: orders, logs } = await bootWith(Orders, [Reports]);
  const heard: any[] = [];
  const advisor = app.get(Advisor);
  return { orders, logs, heard, advisor, handle: advisor.onEvent((event) => heard.push(event)) };
}

it("a listener hears a user's event with its details, until it is removed", async () => {
  const { orders, heard, handle } = await listening();
  orders.place('placed', { items: 2, type: 'other', className: 'Other' });
  handle.remove();
  orders.place('placed');
  expect(heard).toEqual([{ type: 'placed', className: 'Orders', methodName: 'place', items: 2 }]);
});

it('a listener hears only its own app, and a channel hears all', async () => {
  const [first, second] = [await listening(), await listening()];
  const published: any[] = [];
  const note = (event) => published.push(event);
  subscribe('nestjs-advisor:placed', note);
  first.orders.place('placed', { app: 1 });
  second.handle.remove();
  second.orders.place('placed', { app: 2 });
  unsubscribe('nestjs-advisor:placed', note);
  expect([first.heard.map(({ app }) => app), published.map(({ app }) => app)]).toEqual([[1], [1, 2]]);
});

it('a listener runs in the async context of the call', async () => {
  const { orders, advisor } = await listening();
  const storage = new AsyncLocalStorage<string>();
  let seen;
  advisor.onEvent(() => (seen = storage.getStore()));
  storage.run('request', () => orders.place('placed'));
  expect(seen).toBe('request');
});

it.each([
  ['throws', () => fail()],
  ['rejects', async () => fail()],
])('a listener that %s is logged, and stops neither the call nor other listeners', async (_, listener) => {
  const { orders, advisor, logs } = await listening();
  const later: string[] = [];
  advisor.onEvent(listener);
  advisor.onEvent(({ type }) => later.push(type));
  expect(orders.place('placed')).toBe('done');
  await sleep();
  expect(later).toEqual(['placed']);
  expect(logs.at('error')).toEqual([expect.stringMatching(/listener.*"placed" of Orders#place.*boom/)]);
});

it('a listener may call a method that emits', async () => {
  const { orders, advisor, heard } = await listening();
  advisor.onEvent(() => orders.place('nested'));
  orders.place('placed');
  expect(heard.map(({ type }) => type)).toEqual(['placed', 'nested']);
});

it.each([
  ['a type that is no string', [Symbol('type')]],
  [
    'details that cannot be read',
    ['placed', Object.defineProperty({}, 'id', { enumerable: true, get: fail })],
  ],
])('emit logs %s, and does not throw', async (_, args) => {
  const { orders, logs, heard } = await listening();
  expect(orders.place(...args)).toBe('done');
  expect([heard, logs.at('error')]).toEqual([[], [expect.stringContaining('An event of Orders#place')]]);
});

it('onEvent refuses what is no function', async () => {
  const { advisor } = await listening();
  expect(() => advisor.onEvent('retry' as never)).toThrow(AdviceUsageError);
});

describe('a listener whose own work emits later', () => {
  class Network {
    @Retryable({ attempts: 2, delayMs: 1, when: () => true })
    async send(_text: string) {
      fail();
    }
    @ConcurrencyLimit({ limit: 1 })
    async limited(work: () => unknown) {
      return work();
    }
  }

  async function start() {
    const booted = await bootInspected([Network], { imports: [ResilienceAdviceModule.forRoot()] });
    const [network, advisor] = [booted.app.get(Network), booted.app.get(Advisor)];
    const alerts: string[] = [];
    const send = (text: string) => rejectionOf(network.send(text));
    const alertWith = (name: string, alert: () => unknown) =>
      advisor.onEvent(({ type }) => type === 'retry-exhausted' && alerts.push(name) < 20 && alert());
    useFakeTime();
    return { ...booted, network, advisor, alerts, send, alertWith };
  }

  it.each<[string, (send: () => Promise<unknown>) => unknown]>([
    ['returns', (send) => send()],
    ['does not await', (send) => void send()],
    ['starts from a timer', (send) => void setTimeout(send, 5)],
    ['returns as a lazy query', (send) => ({ then: (resolve) => send().then(resolve) })],
  ])('does not hear work that it %s, but hears other calls meanwhile', async (_, begin) => {
    const { alerts, send, alertWith, advisor } = await start();
    let exhausted = 0;
    alertWith('alert', () => begin(() => send('alert')));
    advisor.onEvent(({ type }) => type === 'retry-exhausted' && exhausted++);
    void send('first');
    void send('second');
    await pass(60_000);
    expect([alerts.length, exhausted]).toEqual([2, 4]);
  });

  it('and another that it sets off come to an end', async () => {
    const { alerts, send, alertWith } = await start();
    for (const name of ['mail', 'pager']) alertWith(name, () => send(name));
    void send('order');
    await pass(60_000);
    expect(alerts.sort()).toEqual(['mail', 'mail', 'pager', 'pager']);
  });

  it("hears someone else's call that was queued behind its own", async () => {
    const { alerts, send, alertWith, network } = await start();
    const gate = deferred();
    alertWith('alert', () => network.limited(() => gate.promise));
    void send('first');
    await pass(60_000);
    void network.limited(() => send('queued'));
    gate.resolve();
    await pass(60_000);
    expect(alerts).toEqual(['alert', 'alert']);
  });

  it('hides nothing from a watch', async () => {
    const { send, alertWith, record } = await start();
    alertWith('alert', () => send('alert'));
    const trees = await record(() => Promise.all([send('order'), pass(10_000)]));
    expect(
      trees
        .map(shapeOf)
        .join()
        .match(/retry-exhausted/g),
    ).toHaveLength(2);
  });
});
