export const ACCOUNTS = Array.from({ length: 30 }, (_, index) => index + 1);
export const OPENING_BALANCE = 1000;

/** A method of the bank. The first three begin a transaction of their own. */
export type Kind = 'lockedAround' | 'lockedInside' | 'unlimited' | 'joined' | 'joinedLimited' | 'savepoint';
const OWN_TRANSACTION: Kind[] = ['lockedAround', 'lockedInside', 'unlimited'];
const NESTED: Kind[] = ['joined', 'joinedLimited', 'savepoint', 'savepoint', 'lockedAround', 'unlimited'];
const TIME_LIMITED: Kind[] = ['lockedAround', 'lockedInside', 'joinedLimited'];

export const hasOwnTransaction = ({ kind }: Order) => OWN_TRANSACTION.includes(kind);

const FAULTS = [
  'throws',
  'conflict',
  'swallowed SQL error',
  'refused commit',
  'own connection killed',
  'any connection killed',
  'commit lost',
  'answer to commit lost',
] as const;
export type Fault = (typeof FAULTS)[number] | 'outlasts its limit';

/** A transfer that is to be made at most once, with the transfers that it makes in its turn. */
export interface Order {
  id: number;
  kind: Kind;
  from: number;
  to: number;
  amount: number;
  /** What goes wrong in each attempt, once it has written. */
  faults: (Fault | undefined)[];
  children: Order[];
  /** Whether its caller goes on if it fails. */
  isOptional: boolean;
}

export function seededRandom(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1);
  const next = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  return {
    chance: (share: number) => next() < share,
    pick: <Item>(items: readonly Item[]) => items[Math.floor(next() * items.length)],
  };
}

export type Random = ReturnType<typeof seededRandom>;

export function randomOrders({ chance, pick }: Random, count: number): Order[] {
  let lastId = 0;

  function order(kind: Kind, accounts: number[], depth: number): Order {
    const from = pick(accounts);
    // One account is odd and one even, so that a transfer takes one lock of each name.
    const to = pick(accounts.filter((account) => account % 2 !== from % 2));
    // Locks are not reentrant, so a transfer leaves the accounts of its callers alone.
    const others = accounts.filter((account) => account !== from && account !== to);
    const fault = (): Fault =>
      TIME_LIMITED.includes(kind) && chance(kind === 'joinedLimited' ? 0.6 : 0.2)
        ? 'outlasts its limit'
        : pick(FAULTS);
    // TypeORM mixes up its savepoints if work that a limit has abandoned opens one beside its caller's.
    const childCount =
      depth === 2 || kind === 'joinedLimited' ? 0 : pick(depth ? [0, 0, 0, 1] : [0, 1, 1, 2]);
    return {
      id: ++lastId,
      kind,
      from,
      to,
      amount: pick([1, 7, 20, 53]),
      faults: [kind === 'savepoint' ? 0.6 : 0.35, 0.2, 0.2].map((share) =>
        chance(share) ? fault() : undefined,
      ),
      children: Array.from({ length: childCount }, () => order(pick(NESTED), others, depth + 1)),
      isOptional: chance(0.6),
    };
  }

  return Array.from({ length: count }, () => order(pick(OWN_TRANSACTION), ACCOUNTS, 0));
}
