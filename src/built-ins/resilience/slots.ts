import { HangDetector } from './hang-detector.js';

/** The slots of one concurrency limit. Cockatiel's bulkhead can neither lend a slot nor drop a call from its queue. */
export class Pool {
  readonly takenSlots = new Set<Slot>();
  readonly waiting = new Set<Waiter>();
  readonly hangs = new HangDetector();
  /** How many waiting calls count against `maxQueued`: those that are not nested in a call of this pool. */
  queued = 0;

  constructor(
    readonly name: string,
    readonly limit: number,
    readonly maxQueued: number,
  ) {}
}

/** One running call's place in a pool. A call nested in it may borrow the slot, one at a time. */
export class Slot {
  isRunning = true;
  borrower: Slot | undefined;
  /** The waiting calls that are nested in this one, at any depth and of any pool. */
  readonly waitingBelow = new Set<Waiter>();

  /**
   * @param caller the limited call that this one is nested in
   * @param lender the slot that this call borrows, if it has none of its own
   */
  constructor(
    readonly pool: Pool,
    readonly caller: Slot | undefined,
    readonly lender: Slot | undefined,
  ) {}
}

/** A call that wants a slot. */
export interface SlotRequest {
  readonly pool: Pool;
  /** The running limited calls that it is nested in, the nearest first. */
  readonly callers: readonly Slot[];
  /** The nearest caller in the same pool, whose slot it may borrow. */
  readonly lender: Slot | undefined;
}

/** A call in the queue. */
export interface Waiter extends SlotRequest {
  start(slot: Slot): void;
}

export function runningCallersFrom(innermost: Slot | undefined): Slot[] {
  const callers: Slot[] = [];
  for (let slot = innermost; slot; slot = slot.caller) if (slot.isRunning) callers.push(slot);
  return callers;
}

/** The caller's slot if nobody else is using it, or else a free one. */
export function takeSlot({ pool, callers, lender }: SlotRequest): Slot | undefined {
  if (lender && !lender.borrower && isTaken(lender)) {
    return (lender.borrower = new Slot(pool, callers[0], lender));
  }
  if (pool.takenSlots.size >= pool.limit) return undefined;
  const slot = new Slot(pool, callers[0], undefined);
  pool.takenSlots.add(slot);
  return slot;
}

/** Whether the slot is still taken, by its call or by one that borrowed it. */
function isTaken(slot: Slot): boolean {
  return slot.lender ? slot.lender.borrower === slot : slot.pool.takenSlots.has(slot);
}

/** Ends the slot's call. The slot goes to a waiting call once the calls that borrowed it have ended too. */
export function releaseSlot(slot: Slot): void {
  slot.isRunning = false;
  let ended: Slot | undefined = slot;
  while (ended && !ended.isRunning && !ended.borrower) {
    const lender: Slot | undefined = ended.lender;
    if (!lender) slot.pool.takenSlots.delete(ended);
    else {
      lender.borrower = undefined;
      if (startOne(lender.waitingBelow, (waiter) => waiter.lender === lender)) return;
    }
    ended = lender;
  }
  if (slot.pool.takenSlots.size < slot.pool.limit) startOne(slot.pool.waiting, () => true);
}

function startOne(waiters: Iterable<Waiter>, isEligible: (waiter: Waiter) => boolean): boolean {
  for (const waiter of waiters) {
    if (!isEligible(waiter)) continue;
    leaveQueue(waiter);
    waiter.start(takeSlot(waiter)!);
    return true;
  }
  return false;
}

export function joinQueue(waiter: Waiter): void {
  waiter.pool.waiting.add(waiter);
  if (!waiter.lender) waiter.pool.queued++;
  for (const caller of waiter.callers) caller.waitingBelow.add(waiter);
}

export function leaveQueue(waiter: Waiter): void {
  if (!waiter.pool.waiting.delete(waiter)) return;
  if (!waiter.lender) waiter.pool.queued--;
  for (const caller of waiter.callers) caller.waitingBelow.delete(waiter);
}
