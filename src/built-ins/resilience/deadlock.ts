import type { Slot, Waiter } from './slots.js';

/**
 * Whether a call that has just joined a queue could never leave it, because every slot that it might get is held
 * by a call that waits for it in turn. That takes two limits that calls enter in opposite orders.
 */
export function isDeadlocked(newcomer: Waiter): boolean {
  if (newcomer.callers.every(({ pool }) => pool === newcomer.pool)) return false;
  if (slotsAwaitedBy(newcomer).some((slot) => blockersOf(slot).length === 0)) return false;
  // Assume that every waiter that the newcomer depends on is stuck. Then remove those that will get a slot.
  const stuck = new Set([newcomer]);
  for (const waiter of stuck) {
    for (const other of slotsAwaitedBy(waiter).flatMap(blockersOf)) stuck.add(other);
  }
  const willBeFree = (slot: Slot): boolean => !blockersOf(slot).some((other) => stuck.has(other));
  for (let before = Infinity; stuck.size < before && stuck.has(newcomer);) {
    before = stuck.size;
    for (const waiter of stuck) if (slotsAwaitedBy(waiter).some(willBeFree)) stuck.delete(waiter);
  }
  return stuck.has(newcomer);
}

function slotsAwaitedBy({ pool, lender }: Waiter): Slot[] {
  return lender?.borrower ? [lender.borrower, ...pool.takenSlots] : [...pool.takenSlots];
}

/** The waiting calls that have to run before this slot is given up. */
function blockersOf(slot: Slot): Waiter[] {
  return [
    ...((!slot.hasEnded && slot.waitingBelow) || []),
    ...(slot.borrower ? blockersOf(slot.borrower) : []),
  ];
}
