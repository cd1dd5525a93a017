import { expect, it, jest } from '@jest/globals';
import { currentSignal, currentTransaction, TimeLimited } from 'nestjs-advisor';
import { bootWith, failureOf } from './support/app';

let copy: typeof import('nestjs-advisor');
jest.isolateModules(() => void (copy = jest.requireActual('nestjs-advisor')));

class Database {
  async transaction(work) {
    return work();
  }
  @TimeLimited({ ms: 60_000 }) async limited(work) {
    return work();
  }
}
const transactions = [{ provider: Database, method: 'transaction', nested: 'new' as const }];

it("a second copy sees the app's time limit, and can leave it", async () => {
  expect(copy.currentSignal).not.toBe(currentSignal);
  const { it: database } = await bootWith(Database);
  await database.limited(() => {
    expect(copy.currentSignal()).toBeInstanceOf(AbortSignal);
    expect(copy.currentSignal()).toBe(currentSignal());
    expect(copy.withoutSignal(currentSignal)).toBeUndefined();
  });
  expect(copy.currentSignal()).toBeUndefined();
  expect(() => copy.afterCommit(() => {})).toThrow('Set transactions: true');
});

it("a second copy sees the app's transaction, waits for its commit, and can leave it", async () => {
  const { it: database } = await bootWith(Database, [], { options: { transactions } });
  const events: string[] = [];
  await database.transaction(() => {
    expect(copy.currentTransaction()).toBeDefined();
    expect(copy.outsideTransaction(currentTransaction)).toBeUndefined();
    copy.afterCommit(() => events.push('committed'));
    events.push('work');
  });
  await failureOf(() =>
    database.transaction(() => {
      copy.afterCommit(() => events.push('rolled back'));
      throw new Error('no');
    }),
  );
  expect(events).toEqual(['work', 'committed']);
});
