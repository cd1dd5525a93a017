import { afterEach, expect, it, jest } from '@jest/globals';
import { Auditable, AuditSink } from 'nestjs-advisor';
import { AsyncLocalStorage } from 'node:async_hooks';
import { boot, deferred, fail, sleep } from '../../support/app.js';

@Auditable()
class Table {
  actions: string[] = [];
  async insert({ action }) {
    if (this.actions.push(action) > 50) fail(new Error('The records do not end'));
  }
  async insertSoon(record) {
    await sleep(1);
    await this.insert(record);
  }
  async refuse() {
    fail();
  }
}

class Shop {
  @Auditable({ action: 'pay' }) async pay() {}
  @Auditable({ action: 'ship' }) async ship() {}
}

async function start(write: (table: Table, record) => unknown) {
  const useFactory = (table) => ({ write: (record) => write(table, record) });
  const app = await boot([Shop, Table, { provide: AuditSink, inject: [Table], useFactory }]);
  return { shop: app.get(Shop), table: app.get(Table), errors: app.errors };
}

afterEach(() => void jest.restoreAllMocks());

it.each<[string, (table: Table, record) => unknown]>([
  ['at once', (table, record) => table.insert(record)],
  ['without waiting', (table, record) => void table.insert(record)],
  ['after a timer', (table, record) => sleep(1).then(() => table.insert(record))],
  ['after a call that fails', (table, record) => table.refuse().catch(() => table.insert(record))],
])('does not audit a sink that stores %s', async (_, write) => {
  const { shop, table, errors } = await start(write);
  await Promise.all([shop.pay(), shop.pay()]);
  await shop.pay();
  await table.insert({ action: 'by hand' });
  await sleep(10);
  expect([table.actions, errors]).toEqual([['pay', 'pay', 'pay', 'by hand', 'Table#insert'], []]);
});

it('does not audit what a call goes on to do that the sink has not waited for', async () => {
  const { shop, table, errors } = await start((table, record) => void table.insertSoon(record));
  for (let count = 0; count < 3; count++) await shop.pay();
  await sleep(30);
  await table.insert({ action: 'by hand' });
  await sleep(30);
  expect([table.actions, errors]).toEqual([['pay', 'pay', 'pay', 'by hand', 'Table#insert'], []]);
});

it('audits other calls during a write, and those of a timer that a write has left behind', async () => {
  const [begun, mayEnd, mayShip] = [deferred(), deferred(), deferred()];
  let shipped;
  const { shop, table } = await start(async (table, record) => {
    if (record.action === 'pay') {
      shipped = mayShip.promise.then(() => shop.ship());
      begun.resolve();
      await mayEnd.promise;
    }
    await table.insert(record);
  });
  const paid = shop.pay();
  await begun.promise;
  await shop.ship();
  mayEnd.resolve();
  await paid;
  mayShip.resolve();
  await shipped;
  expect(table.actions).toEqual(['ship', 'pay', 'ship']);
});

it('does not audit a sink that stores through an audited provider only now and then', async () => {
  let writes = 0;
  const { shop, table } = await start((table, record) =>
    sleep(1).then(() => ++writes === 3 && table.insert(record)),
  );
  for (const _call of [1, 2, 3]) await shop.pay();
  expect([table.actions, writes]).toEqual([['pay'], 3]);
});

it('leaves the async context off after the first write to a synchronous sink', async () => {
  const { shop } = await start(() => {});
  const disable = jest.spyOn(AsyncLocalStorage.prototype, 'disable');
  await shop.pay();
  const run = jest.spyOn(AsyncLocalStorage.prototype, 'run');
  for (let calls = 0; calls < 100; calls++) await shop.pay();
  expect([disable.mock.calls.length, run.mock.calls.length]).toEqual([1, 0]);
});
