import { Hold, HoldKind } from '../../context/holds.js';
import type { RunCall } from '../../core.js';
import { NONE } from '../../reflect/objects.js';

/** The slots of one concurrency limit. Cockatiel's bulkhead can neither lend a slot nor drop a call from its queue. */
export class Pool {
  /** In no order. Each slot knows its index, which is quicker than a `Set` that every call enters and leaves. */
  readonly takenSlots: Slot[] = [];
  readonly waiting = new Set<Waiter>();
  /** How many waiting calls count against `maxQueued`: those that are not nested in a call of this pool. */
  queued = 0;
  /** How many runs have ended before their callers gave up. */
  answers = 0;
  /** The longest that a call had run when its caller gave up, since the service last answered. */
  longestGivenUpMs = 0;

  constructor(
    readonly name: string,
    readonly limit: number,
    readonly maxQueued: number,
  ) {}
}

export const SLOTS = new HoldKind<Slot>();

/** One running call's place in a pool. Its subject is that call. A call nested in it may borrow the slot, one at a time. */
export class Slot extends Hold<RunCall> {
  startedAt = 0;
  /** Where it is in the pool's `takenSlots`, unless it is borrowed. */
  index = 0;
  borrower: Slot | undefined;
  /** The waiting calls that are nested in this one, at any depth and of any pool. Made when the first one waits. */
  waitingBelow: Set<Waiter> | undefined;

  /** @param lender the slot that this call borrows, if it has none of its own */
  constructor(
    readonly pool: Pool,
    public lender: Slot | undefined,
  ) {
    super(SLOTS);
  }
}

/** A call in the queue. */
export interface Waiter {
  readonly pool: Pool;
  /** The running limited calls that it is nested in, the nearest first. */
  readonly callers: readonly Slot[];
  /** The nearest caller in the same pool, whose slot it may borrow. */
  readonly lender: Slot | undefined;
  /** Set once the call has been let into the queue. */
  start?(slot: Slot): void;
}

/** The slot of the nearest call of this pool that the present code is nested in. */
export function lenderIn(pool: Pool): Slot | undefined {
  let slot = pool.takenSlots.length > 0 ? SLOTS.current : undefined;
  while (slot && slot.pool !== pool) slot = slot.nextOfKind;
  return slot;
}

/** The lender's slot if nobody else is using it, or else a free one. */
export function takeSlot(pool: Pool, lender: Slot | undefined): Slot | undefined {
  if (lender && !lender.borrower) return (lender.borrower = new Slot(pool, lender));
  if (pool.takenSlots.length >= pool.limit) return undefined;
  const slot = new Slot(pool, undefined);
  slot.index = pool.takenSlots.push(slot) - 1;
  return slot;
}

/** Ends the slot's call. The slot goes to a waiting call once the calls that borrow it have ended too. */
export function releaseSlot(released: Slot): void {
  const { pool } = released;
  released.finish();
  for (let slot: Slot | undefined = released; slot;) {
    const lent: Slot = slot;
    const waiters = lent.waitingBelow ?? NONE;
    const wantsToBorrow = (waiter: Waiter): boolean => waiter.lender === lent;
    if (!lent.borrower) startOne(waiters, wantsToBorrow);
    if (!lent.hasEnded || findWaiter(waiters, wantsToBorrow)) return;
    const { lender, borrower } = lent;
    replaceByBorrower(lent);
    if (borrower) return;
    slot = lender;
  }
  if (pool.waiting.size > 0 && pool.takenSlots.length < pool.limit) startOne(pool.waiting, () => true);
}

/** Takes an ended call out of the line of lenders and borrowers, which would otherwise grow while such calls overlap. */
function replaceByBorrower(ended: Slot): void {
  const { pool, lender, borrower } = ended;
  ended.lender = ended.borrower = undefined;
  if (borrower) borrower.lender = lender;
  if (lender) return void (lender.borrower = borrower);
  const successor = borrower ?? pool.takenSlots.pop()!;
  successor.index = ended.index;
  if (successor !== ended) pool.takenSlots[ended.index] = successor;
}

function findWaiter(waiters: Iterable<Waiter>, isEligible: (waiter: Waiter) => boolean): Waiter | undefined {
  for (const waiter of waiters) if (isEligible(waiter)) return waiter;
  return undefined;
}

function startOne(waiters: Iterable<Waiter>, isEligible: (waiter: Waiter) => boolean): void {
  const waiter = findWaiter(waiters, isEligible);
  if (!waiter) return;
  leaveQueue(waiter);
  waiter.start!(takeSlot(waiter.pool, waiter.lender)!);
}

export function joinQueue(waiter: Waiter): void {
  waiter.pool.waiting.add(waiter);
  if (!waiter.lender) waiter.pool.queued++;
  for (const caller of waiter.callers) (caller.waitingBelow ??= new Set()).add(waiter);
}

export function leaveQueue(waiter: Waiter): void {
  if (!waiter.pool.waiting.delete(waiter)) return;
  if (!waiter.lender) waiter.pool.queued--;
  for (const caller of waiter.callers) caller.waitingBelow?.delete(waiter);
}
