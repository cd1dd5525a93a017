import { describe, expect, it } from '@jest/globals';
import { judge } from './bank/judge';
import { runBank } from './bank/run';

// A seed fixes the orders and their faults, but not how they interleave. So each test takes further seeds until it has
// seen all that it is about. BANK_SEED=7 starts from another, and BANK_RUNS=20 takes at least that many.
const FIRST_SEED = Number(process.env.BANK_SEED ?? 1);
const MIN_RUNS = Number(process.env.BANK_RUNS ?? 1);
const MAX_RUNS = MIN_RUNS + 20;
const TIMEOUT_MS = MAX_RUNS * 60_000;

async function* verdicts(transactions: boolean) {
  for (let runs = 1; runs <= MAX_RUNS; runs++) {
    const seed = FIRST_SEED + runs - 1;
    const { history, books } = await runBank(seed, transactions);
    yield { seed, runs, ...judge(history, books) };
  }
}

describe('a bank on two apps, with nested, retried, locked, limited, cached and audited transfers', () => {
  it(
    'keeps every invariant, whatever fails',
    async () => {
      let unreached: string[] | undefined;
      for await (const { seed, runs, violations, states } of verdicts(true)) {
        const broken = Object.entries(violations).filter(([, cases]) => cases.length > 0);
        expect({ seed, ...Object.fromEntries(broken) }).toEqual({ seed });

        unreached = (unreached ?? Object.keys(states)).filter((state) => !states[state]);
        if (unreached.length === 0 && runs >= MIN_RUNS) break;
      }
      expect(unreached).toEqual([]);
    },
    TIMEOUT_MS,
  );

  it(
    'breaks every invariant with transactions: false',
    async () => {
      let unbroken: string[] | undefined;
      for await (const { violations } of verdicts(false)) {
        unbroken = (unbroken ?? Object.keys(violations)).filter((name) => violations[name].length === 0);
        if (unbroken.length === 0) break;
      }
      expect(unbroken).toEqual([]);
    },
    TIMEOUT_MS,
  );
});
