import { ContextVariable, type ContextLease } from '../../context/context-variable.js';
import { currentHold, mayWaitFor } from '../../context/holds.js';
import { onAbort } from '../../context/on-abort.js';
import { SignalScope, withoutSignal } from '../../context/signal.js';
import type { Address, Eviction } from './keys/address.js';
import { EvictionIndex } from './keys/eviction-index.js';

/** The read whose method is running, or has called what is. */
const currentRead = new ContextVariable<PendingRead>();

/** A lookup, and the run of the method after a miss, that calls with the same key share. */
export class PendingRead {
  /** What they share. Missing while the method has not yet returned. */
  result: unknown;
  /** A call that is to give a query joins only when that query is awaited. */
  isOfQuery = false;
  /** The reads that its method has begun or joined. */
  private readonly awaited = new Set<PendingRead>();
  /** Aborts when every caller's time limit has run out, so that none is failed by another's. */
  private scope: SignalScope | undefined;
  readonly hold = currentHold();
  private callersWaiting = 0;
  private readonly stopListening: (() => void)[] = [];
  private lease: ContextLease | undefined;
  private hasFinished = false;

  /** @param permission shared with the earlier reads that this one takes over from: any of them may still keep its result */
  constructor(
    readonly address: Address,
    readonly overdueAt: number,
    readonly permission: { mayKeep: boolean },
    private readonly unlist: (read: PendingRead) => void,
  ) {}

  /** Whether to join it would be to wait for oneself. */
  get awaitsCaller(): boolean {
    const caller = currentRead.get();
    if (!caller || caller.hasFinished) return this.result === undefined;
    const reached = new Set<PendingRead>([this]);
    for (const read of reached) for (const next of read.awaited) reached.add(next);
    return reached.has(caller) || this.result === undefined;
  }

  addCaller(signal: AbortSignal | undefined): void {
    const caller = currentRead.get();
    if (caller && !caller.hasFinished) caller.awaited.add(this);
    if (signal && this.callersWaiting === 0) this.scope ??= withoutSignal(() => new SignalScope());
    this.callersWaiting++;
    if (!signal) return;
    const leave = (): void => {
      if (--this.callersWaiting > 0) return;
      // A run that hangs must not make every later call hang too.
      this.unlist(this);
      this.scope?.abort(signal.reason);
    };
    this.stopListening.push(onAbort(signal, leave));
  }

  /** Runs the method as this read's. @param maybeAsync if not, it cannot come back to this read later */
  enter<Result>(work: () => Result, maybeAsync = true): Result {
    const { scope } = this;
    const underOwnSignal = scope ? (): Result => scope.run(work) : work;
    if (!maybeAsync || this.hasFinished) return underOwnSignal();
    return (this.lease ??= currentRead.lease(this)).run(underOwnSignal);
  }

  readonly finish = (): void => {
    if (this.hasFinished) return;
    this.hasFinished = true;
    this.unlist(this);
    this.awaited.clear();
    for (const stop of this.stopListening) stop();
    this.scope?.end();
    this.lease?.end();
  };
}

/** The reads that are under way in one app, and that calls may still join. */
export class PendingReads {
  private readonly byId = new Map<string, PendingRead>();
  private readonly index = new EvictionIndex();

  /** The read that this caller may join. Not one that has taken longer than its result would be kept, or could wait for the caller. */
  find({ id }: Address): PendingRead | undefined {
    const read = this.byId.get(id);
    return read && Date.now() <= read.overdueAt && mayWaitFor(read.hold) ? read : undefined;
  }

  begin(address: Address, ttlMs: number): PendingRead {
    const permission = this.byId.get(address.id)?.permission ?? { mayKeep: true };
    const read = new PendingRead(address, Date.now() + ttlMs, permission, this.unlist);
    this.byId.set(address.id, read);
    this.index.add(address);
    return read;
  }

  evict(eviction: Eviction): void {
    for (const id of this.index.idsIn(eviction)) this.unlist(this.byId.get(id)!);
  }

  /** No eviction can reach it after this, so it may not keep its result. */
  private readonly unlist = (read: PendingRead): void => {
    if (this.byId.get(read.address.id) !== read) return;
    read.permission.mayKeep = false;
    this.byId.delete(read.address.id);
    this.index.delete(read.address);
  };
}
