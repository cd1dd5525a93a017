import { ContextVariable, keepContextForApps, leaseContext } from './context-variable.js';

/** Where some code runs in the chain of holds. Any of these holds may have ended since. */
interface Position {
  readonly innermost: Hold | undefined;
  /** The innermost hold of each kind, by the kind's index, so that finding one takes no walk. */
  readonly byKind: readonly (Hold | undefined)[];
  /** Stands for the nearest `detached` above the code. */
  readonly detachment: object | undefined;
}

/** It has a place for each kind, so that a copy of it need not grow. */
const NO_HOLDS: undefined[] = [];
const OUTSIDE: Position = { innermost: undefined, byKind: NO_HOLDS, detachment: undefined };
const position = new ContextVariable<Position>();

/** One kind of hold, such as time limits. Make each once, in a constant of its file. */
export class HoldKind<Kind extends Hold> {
  readonly index = NO_HOLDS.push(undefined) - 1;

  /** @param isBrief whether the async context may be switched off once these holds have ended, while apps still run */
  constructor(readonly isBrief = false) {}

  /** The innermost hold of this kind that the present code began in, even if it has ended. */
  get latest(): Kind | undefined {
    return position.get()?.byKind[this.index] as Kind | undefined;
  }

  /** The innermost hold of this kind that the present code is inside of. */
  get current(): Kind | undefined {
    return firstUnended(this.latest, 'outerOfKind');
  }

  /** The holds of this kind that the present code is inside of, the innermost first. */
  *all(): Generator<Kind, undefined> {
    for (let hold = this.current; hold; hold = hold.nextOfKind) yield hold;
  }

  /** Runs `work` outside the holds of this kind, and inside all others. */
  leave<Result>(work: () => Result): Result {
    return this.latest ? position.runBriefly(without(this), work) : work();
  }
}

/** Advice hears of the transactions that begin inside these holds. Code that only observes a call has to leave them. */
export const TRANSACTION_WATCHES = new HoldKind<Hold>();

/** A hold that has one of these is prolonged by work that a time limit further in has given up on. */
export interface AbandonedWorkListener {
  /** The time limit has run out. Its caller has a timeout, but the work may go on. */
  onAbandoned?(): void;
  /** That work has ended. */
  onAbandonedEnded?(): void;
  /** The hold has ended, and so has all the work that prolonged it. */
  onEnded?(): void;
}

/**
 * Something that a call is inside of: a time limit, a lock, a slot, a trial, a cached method's run or a transaction.
 * Each links to the one further out, so they form one chain. Timers that a call leaves behind keep its holds for good,
 * so a hold that has ended lets go of all that it refers to, and every search passes over it.
 */
export class Hold<Subject = unknown> {
  hasEnded = false;
  outer: Hold | undefined;
  outerOfKind: this | undefined;
  private detachment: object | undefined;
  private isLinked = false;
  private isFinished = false;
  /** The hold's own work, and each thing that prolongs it. */
  private unfinishedParts = 1;
  private endLease: (() => void) | undefined;

  /** @param subject what is held, for code further in to find. It is `undefined` once the hold has ended. */
  constructor(
    private readonly kind?: HoldKind<Hold>,
    public subject?: Subject,
    private listener?: AbandonedWorkListener,
  ) {}

  /** The nearest hold of the same kind further out that has not ended. */
  get nextOfKind(): this | undefined {
    return firstUnended(this.outerOfKind, 'outerOfKind');
  }

  /** Whether the hold will outlast its own work. */
  get isProlonged(): boolean {
    return this.unfinishedParts > (this.isFinished ? 0 : 1);
  }

  /** Whether the present code is inside this hold. It walks the chain, so ask only under contention. */
  get isCallerInside(): boolean {
    let hold = position.get()?.innermost;
    while (hold && hold !== this) hold = hold.outer;
    return hold === this && !this.hasEnded;
  }

  /** For code inside this hold: whether it was `detached` on the way, so that the hold's work may not be waiting for it. */
  get isCallerDetached(): boolean {
    return position.get()?.detachment !== this.detachment;
  }

  /** Runs `work`, and all that it sets off, inside this hold. The first run fixes the hold's place in the chain. */
  run<Result>(work: () => Result): Result {
    const { kind } = this;
    const outside = position.get() ?? OUTSIDE;
    if (!this.isLinked) this.link(outside);
    const byKind = kind ? withItem(outside.byKind, kind.index, this) : outside.byKind;
    const inside = { innermost: this, byKind, detachment: outside.detachment };
    if (!kind?.isBrief) keepContextForApps();
    else if (this.hasEnded) return work();
    if (!this.hasEnded) this.endLease ??= leaseContext();
    return position.runBriefly(inside, work);
  }

  /** Runs `work` inside this hold. When the work has settled, calls `onSettled` and finishes the hold. */
  runToEnd<Result>(
    work: () => Promise<Result>,
    onSettled?: (hasSucceeded: boolean) => void,
  ): Promise<Result> {
    const succeed = (result: Result): Result => {
      onSettled?.(true);
      this.finish();
      return result;
    };
    const fail = (error: unknown): never => {
      onSettled?.(false);
      this.finish();
      throw error;
    };
    try {
      // `await` or `finally` would make more promises, and the async context slows each one.
      return this.run(work).then(succeed, fail);
    } catch (error) {
      return fail(error);
    }
  }

  /** The hold's own work is over. It ends now, or when nothing prolongs it any more. */
  finish(): void {
    if (this.isFinished) return;
    this.isFinished = true;
    this.endPart();
  }

  /** Keeps the hold from ending until the returned function is called, as when it is handed to a hold further out. */
  prolong(): () => void {
    this.unfinishedParts++;
    return () => this.endPart();
  }

  /**
   * For a time limit that has run out: prolongs the holds further out, up to where the work was detached.
   * @returns the function to call when the abandoned work has ended
   */
  protected prolongOuterHolds(): () => void {
    const prolonged: Hold[] = [];
    for (let hold = this.outer; hold && hold.detachment === this.detachment; hold = hold.outer) {
      if (hold.listener) prolonged.push(hold);
    }
    const ends = prolonged.map((hold) => hold.prolong());
    for (const { listener } of prolonged) listener!.onAbandoned?.();
    return () => {
      for (const { listener } of prolonged) listener!.onAbandonedEnded?.();
      for (const end of ends) end();
    };
  }

  private link(outside: Position): void {
    this.isLinked = true;
    this.detachment = outside.detachment;
    this.outer = firstUnended(outside.innermost, 'outer');
    this.outerOfKind =
      this.kind && firstUnended(outside.byKind[this.kind.index] as this | undefined, 'outerOfKind');
  }

  private endPart(): void {
    if (--this.unfinishedParts > 0) return;
    const { listener } = this;
    this.hasEnded = true;
    // Otherwise a job that schedules its own next run would keep the holds of all its earlier runs.
    this.outer = firstUnended(this.outer, 'outer');
    this.outerOfKind = this.nextOfKind;
    this.subject = this.listener = undefined;
    this.endLease?.();
    this.endLease = undefined;
    listener?.onEnded?.();
  }
}

/** Runs `work` outside the holds of the given kinds. It stays inside all other holds, but never prolongs them. */
export function detached<Result>(kinds: readonly HoldKind<Hold>[], work: () => Result): Result {
  return position.get() ? position.runBriefly({ ...without(...kinds), detachment: {} }, work) : work();
}

/** Runs `work` outside every hold, for work that outlives the call that starts it. The app's own contexts stay. */
export function outsideHolds<Result>(work: () => Result): Result {
  return position.run(undefined, work);
}

function without(...kinds: readonly HoldKind<Hold>[]): Position {
  const here = position.get()!;
  const byKind = here.byKind.slice();
  for (const { index } of kinds) byKind[index] = undefined;
  return { ...here, byKind };
}

function withItem(holds: Position['byKind'], index: number, hold: Hold): Position['byKind'] {
  const copy = holds.slice();
  copy[index] = hold;
  return copy;
}

function firstUnended<Kind extends Hold>(
  start: Kind | undefined,
  link: 'outer' | 'outerOfKind',
): Kind | undefined {
  let hold = start;
  while (hold?.hasEnded) hold = hold[link] as Kind | undefined;
  return hold;
}
