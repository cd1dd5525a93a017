import { expect, it } from '@jest/globals';
import { Advise, AdviceUsageError, Advisor } from 'nestjs-advisor';
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { adviceWith, bootWith, fail, sleep } from '../support/app.js';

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
