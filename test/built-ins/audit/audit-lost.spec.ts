import { afterEach, beforeEach, expect, it, jest } from '@jest/globals';
import { Advisor, Auditable, AuditSink } from 'nestjs-advisor';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { bootWith, fail } from '../../support/app.js';
import { never } from '../../support/kinds.js';

class Shop {
  @Auditable()
  async pay(work: () => unknown = () => 1) {
    return work();
  }
  @Auditable()
  *list() {
    yield 1;
  }
}

const request = new AsyncLocalStorage<string>();
const pass = (ms) => jest.advanceTimersByTimeAsync(ms);

async function listening(write?) {
  const booted = await bootWith(Shop, write ? [{ provide: AuditSink, useValue: { write } }] : []);
  const heard: any[] = [];
  booted.app.get(Advisor).onEvent((event) => heard.push({ ...event, request: request.getStore() }));
  const pay = (work?) => request.run('r1', () => booted.it.pay(work).catch(() => {}));
  return { ...booted, heard, pay };
}

const lost = (message, methodName = 'pay') => ({
  type: 'audit-lost',
  className: 'Shop',
  methodName,
  error: expect.objectContaining({ message: expect.stringContaining(message) }),
  request: 'r1',
});

beforeEach(() => void jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] }));
afterEach(() => void jest.useRealTimers());

it.each([
  ['throws', () => fail(), 'boom'],
  ['rejects', async () => fail(), 'boom'],
  ['hangs', never, 'did not answer'],
])('a record is lost if the sink %s', async (_, write, message) => {
  const { pay, heard } = await listening(write);
  await Promise.all([pay(), pass(6000)]);
  expect(heard).toEqual([lost(message)]);
});

it('a record is lost if too many writes are pending', async () => {
  const { pay, heard } = await listening(never);
  for (let count = 0; count <= 10_000; count++) void pay();
  await pass(0);
  expect(heard).toEqual([lost('10000 answers pending')]);
  await pass(6000);
});

it.each([
  ['call', never, 'the call was still running'],
  ['write', undefined, 'the write had not ended'],
])('a record is lost, once, if the shutdown gives up on its %s', async (_, work, message) => {
  const { app, pay, heard } = await listening(never);
  void pay(work);
  await Promise.all([app.close(), pass(60_000)]);
  app.close = async () => {};
  expect(heard).toEqual([lost(message)]);
});

it('each record is lost if there is no sink and the level is off, with one warning', async () => {
  const { pay, heard, logs } = await listening();
  await pay();
  expect(heard).toEqual([]);
  Object.assign(logs, { isLevelEnabled: (level) => level !== 'log' });
  await Promise.all([pay(), pay()]);
  expect(heard).toEqual([lost('no AuditSink'), lost('no AuditSink')]);
  expect([logs.at('warn').length, logs.at('error')]).toEqual([1, []]);
});

it('a record is lost if a generator is dropped half read, and not if it was read to its end', async () => {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc');
  const { it: shop, heard } = await listening(() => {});
  request.run('r1', () => void [[...shop.list()], shop.list().next()]);
  for (let round = 0; round < 20 && heard.length === 0; round++) {
    await new Promise((resolve) => setImmediate(resolve));
    collectGarbage();
  }
  expect(heard).toEqual([lost('dropped', 'list')]);
});
