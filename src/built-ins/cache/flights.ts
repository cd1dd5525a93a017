import { CLAIMS, mayWaitFor } from '../../context/claims.js';
import { Hold, HoldKind } from '../../context/holds.js';
import { onAbort } from '../../async/on-abort.js';
import { cutOffRun, SignalScope } from '../../context/signal.js';
import { now } from '../../time/clock.js';
import type { Address } from './keys/address.js';
import type { Eviction } from './keys/eviction.js';
import { EvictionIndex } from './keys/eviction-index.js';
import type { Sharing } from './sharing.js';
import type { Lookup } from './stores/entry-store.js';
import { openTransaction } from './transactions.js';

/** The flights whose methods have called the present code. */
export const FLIGHTS = new HoldKind<Hold<Flight>>(true);

type Write = () => Promise<void> | undefined;

/** The flights to one address that overlap, numbered as they began. One eviction stops them all from storing. */
interface Rivals {
  readonly address: Address;
  /** The flight that a call may join. */
  latest: Flight | undefined;
  begun: number;
  unfinished: number;
  /** A flight with a lower number may not store its result: a later one has, or the entry was evicted. */
  firstToKeep: number;
  /** Settles when a remote store has the newest result. */
  saving?: Promise<void>;
  /** The newest write that waits for an earlier one. */
  nextWrite?: Write;
}

/** A single flight: one lookup, and one run of the method after a miss, which all calls with the same key share. */
export class Flight {
  /** The promise or Observable that the callers share. Missing until the method has returned it. */
  result: unknown;
  lookup: Promise<Lookup> | Lookup | undefined;
  /** False if the value turned out to be fit for one caller only. The other callers then run the method themselves. */
  isShareable = true;
  /** Whether the method gave a lazy query. Another call may then join only when its own query is awaited. */
  isOfQuery = false;
  isForbiddenToKeep = false;
  /** Whether another machine may have evicted the entry since the lookup. A call that joins then has to look for itself. */
  mayBeOutdated = false;
  /** The slot or lock under which the flight began. */
  readonly claim = CLAIMS.current;
  /** The transaction in which the flight began, which takes `inTransaction`. */
  readonly transaction = openTransaction();
  private readonly hold = new Hold<Flight>(FLIGHTS, this);
  private readonly number: number;
  /** The flights that the method has begun or joined, and so waits for. */
  private readonly awaited = new Set<Flight>();
  /** Aborts when every caller's time limit has run out, so that no caller fails by another's limit. */
  private scope: SignalScope | undefined;
  private callersWaiting = 0;
  private readonly stopListening: (() => void)[] = [];
  private isListed = true;

  constructor(
    readonly rivals: Rivals,
    readonly overdueAt: number,
    readonly sharing: Sharing | undefined,
    private readonly onLastLeft: (rivals: Rivals) => void,
  ) {
    this.number = ++rivals.begun;
    rivals.unfinished++;
    rivals.latest = this;
  }

  /** No eviction can reach a flight that is not listed, so it may not store its result. */
  get mayKeep(): boolean {
    if (this.sharing?.isRefuted) return false;
    return this.isListed && !this.isForbiddenToKeep && this.number >= this.rivals.firstToKeep;
  }

  /** Whether this flight waits for the present code, so that joining it would be a deadlock. */
  get awaitsCaller(): boolean {
    const caller = FLIGHTS.current?.subject;
    if (!caller) return this.result === undefined;
    const reached = new Set<Flight>([this]);
    for (const flight of reached) for (const next of flight.awaited) reached.add(next);
    return reached.has(caller) || this.result === undefined;
  }

  addCaller(signal: AbortSignal | undefined): void {
    FLIGHTS.current?.subject!.awaited.add(this);
    // Other callers must not be refused as the late work of this one.
    if (this.callersWaiting === 0 && (signal || cutOffRun())) this.scope ??= new SignalScope();
    this.callersWaiting++;
    if (!signal) return;
    const leave = (reason: unknown): void => {
      if (--this.callersWaiting > 0) return;
      // A run that hangs must not make every later call hang too.
      this.unlist();
      this.scope?.abort(reason);
    };
    this.stopListening.push(onAbort(signal, leave));
  }

  /**
   * Runs the method under this flight's signal, with this as the current flight.
   * @param maybeAsync false for a synchronous method, which no call can join, so that the async context stays off
   */
  enter<Result>(work: () => Result, maybeAsync = true): Result {
    const { scope } = this;
    const underOwnSignal = scope ? (): Result => scope.runAlone(work) : work;
    // The cached methods that a shared one calls have to find its flight.
    return maybeAsync || this.sharing ? this.hold.run(underOwnSignal) : underOwnSignal();
  }

  /** Writes the result after that of any earlier rival, since a store may take two writes in either order. */
  save(write: Write): Promise<void> | undefined {
    const { rivals } = this;
    rivals.firstToKeep = this.number;
    if (!rivals.saving) return (rivals.saving = write());
    if (!rivals.nextWrite) {
      rivals.saving = rivals.saving.then(() => {
        const next = rivals.nextWrite!;
        rivals.nextWrite = undefined;
        return next();
      });
    }
    rivals.nextWrite = write;
    return rivals.saving;
  }

  readonly finish = (): void => {
    this.unlist();
    this.awaited.clear();
    for (const stop of this.stopListening.splice(0)) stop();
    this.scope?.finish();
    this.hold.finish();
  };

  private unlist(): void {
    if (!this.isListed) return;
    const { rivals } = this;
    this.isListed = false;
    if (rivals.latest === this) rivals.latest = undefined;
    if (--rivals.unfinished === 0) this.onLastLeft(rivals);
  }
}

/** The flights that are under way in one app. */
export class Flights {
  private readonly byId = new Map<string, Rivals>();
  private readonly index = new EvictionIndex();

  /**
   * The flight that the present code may join: one that is not overdue, and cannot be waiting for this code's claims.
   * None is shared across the edge of a transaction: it could wait for that connection or its rows, or fail with it.
   */
  find({ id }: Address): Flight | undefined {
    const flight = this.byId.get(id)?.latest;
    if (!flight || flight.transaction !== openTransaction()) return undefined;
    return now() <= flight.overdueAt && mayWaitFor(flight.claim) ? flight : undefined;
  }

  begin(address: Address, joinableMs: number, sharing: Sharing | undefined): Flight {
    let rivals = this.byId.get(address.id);
    if (!rivals) {
      rivals = { address, latest: undefined, begun: 0, unfinished: 0, firstToKeep: 0 };
      this.byId.set(address.id, rivals);
      this.index.add(address);
    }
    return new Flight(rivals, now() + joinableMs, sharing, this.remove);
  }

  evict(eviction: Eviction): void {
    for (const id of this.index.idsIn(eviction)) this.drop({ id });
  }

  /** The flights go on for their callers, but are not joined any more, and do not store their results. */
  drop({ id }: Pick<Address, 'id'>): void {
    const rivals = this.byId.get(id);
    if (rivals) this.remove(rivals);
  }

  private readonly remove = (rivals: Rivals): void => {
    if (this.byId.get(rivals.address.id) !== rivals) return;
    rivals.firstToKeep = Infinity;
    this.byId.delete(rivals.address.id);
    this.index.delete(rivals.address);
  };
}
