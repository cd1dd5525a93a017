import { ContextVariable, type ContextLease } from '../../context/context-variable.js';
import { currentHold, mayWaitFor } from '../../context/holds.js';
import { onAbort } from '../../context/on-abort.js';
import { SignalScope, withoutSignal } from '../../context/signal.js';
import type { Address, Eviction } from './keys/address.js';
import { EvictionIndex } from './keys/eviction-index.js';
import type { Lookup } from './stores/entry-store.js';

/** The read whose method has called the present code. */
const currentRead = new ContextVariable<PendingRead>();

/** The reads whose methods have called the present code, if there are any. */
export function cachedCallers(): { forbidKeeping(): void } | undefined {
  const innermost = currentRead.get();
  return (
    innermost && {
      forbidKeeping() {
        for (let read: PendingRead | undefined = innermost; read; read = read.outer)
          read.permission.mayKeep = false;
      },
    }
  );
}

/** A single flight: one lookup, and one run of the method after a miss, which all calls with the same key share. */
export class PendingRead {
  /** The promise or Observable that the callers share. Missing until the method has returned it. */
  result: unknown;
  lookup: Promise<Lookup> | Lookup | undefined;
  /** False if the value turned out to be fit for one caller only. The other callers then run the method themselves. */
  isShareable = true;
  /** Whether the method gave a lazy query. Another call may then join only when its own query is awaited. */
  isOfQuery = false;
  /** The reads that the method has begun or joined, and so waits for. */
  private readonly awaited = new Set<PendingRead>();
  /** Aborts when every caller's time limit has run out, so that no caller fails by another's limit. */
  private scope: SignalScope | undefined;
  /** The slot or lock under which the read began. */
  readonly hold = currentHold();
  /** The read whose method began this one. */
  outer = currentRead.get();
  private callersWaiting = 0;
  private readonly stopListening: (() => void)[] = [];
  private lease: ContextLease | undefined;
  private hasFinished = false;

  /** @param permission whether the result may be stored. Earlier reads of the address that are still running share it. */
  constructor(
    readonly address: Address,
    readonly overdueAt: number,
    readonly permission: { mayKeep: boolean },
    private readonly unlist: (read: PendingRead) => void,
  ) {}

  /** Whether this read waits for the present code, so that joining it would be a deadlock. */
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

  /**
   * Runs the method under this read's signal, and marks it as this read's.
   * @param maybeAsync false for a synchronous method, which needs no mark since no call can join it
   */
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
    this.outer = undefined;
    for (const stop of this.stopListening) stop();
    this.scope?.end();
    this.lease?.end();
  };
}

/** The reads that are under way in one app, and that calls may still join. */
export class PendingReads {
  private readonly byId = new Map<string, PendingRead>();
  private readonly index = new EvictionIndex();

  /** The read that the present code may join: one that is not overdue, and cannot be waiting for what this code holds. */
  find({ id }: Address): PendingRead | undefined {
    const read = this.byId.get(id);
    return read && Date.now() <= read.overdueAt && mayWaitFor(read.hold) ? read : undefined;
  }

  begin(address: Address, joinableMs: number): PendingRead {
    const permission = this.byId.get(address.id)?.permission ?? { mayKeep: true };
    const read = new PendingRead(address, Date.now() + joinableMs, permission, this.unlist);
    this.byId.set(address.id, read);
    this.index.add(address);
    return read;
  }

  evict(eviction: Eviction): void {
    for (const id of this.index.idsIn(eviction)) this.drop({ id });
  }

  /** The read goes on for its callers, but is not joined any more, and does not store its result. */
  drop({ id }: Pick<Address, 'id'>): void {
    const read = this.byId.get(id);
    if (read) this.unlist(read);
  }

  /** No eviction can reach an unlisted read, so the read may not store its result. */
  private readonly unlist = (read: PendingRead): void => {
    if (this.byId.get(read.address.id) !== read) return;
    read.permission.mayKeep = false;
    this.byId.delete(read.address.id);
    this.index.delete(read.address);
  };
}
