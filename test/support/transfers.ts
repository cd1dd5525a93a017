import { Exclusive } from 'nestjs-advisor';
import { sleep } from './app.js';

/** Loses an update if two calls on one account overlap. */
export class Bank {
  @Exclusive({ name: 'account', keys: ({ args: [, from, to] }) => [from, to], waitMs: 60_000 })
  async transfer(balances: number[], from: number | string, to: number | string, coins: number) {
    await add(balances, Number(from), -coins);
    await add(balances, Number(to), coins);
  }

  @Exclusive({ name: 'account', key: ({ args: [, id] }) => id, waitMs: 60_000 })
  async recount(balances: number[], id: number) {
    await add(balances, id, 0);
  }
}

async function add(balances: number[], id: number, coins: number) {
  const balance = balances[id];
  await sleep(1);
  balances[id] = balance + coins;
}

/** Moves 600 coins among six accounts, all at once. Gives the balances, and those of one transfer after another. */
export async function transferAtRandom(banks: Bank[], seed: number) {
  const below = (limit: number) => (seed = (seed * 48_271) % 2_147_483_647) % limit;
  const balances: number[] = Array(6).fill(100);
  const expected = [...balances];
  const calls = Array.from({ length: 80 }, async () => {
    const [bank, from, to, coins] = [banks[below(banks.length)], below(6), below(6), 1 + below(20)];
    const isTransfer = below(5) > 0;
    await sleep(below(40));
    if (!isTransfer) return bank.recount(balances, from);
    expected[from] -= coins;
    expected[to] += coins;
    await bank.transfer(balances, from, String(to), coins);
  });
  await Promise.all(calls);
  return { balances, expected };
}
