import { ContextVariable, type ContextLease } from '../../context/context-variable.js';
import { currentHold, mayWaitFor } from '../../context/holds.js';
import { onAbort } from '../../context/on-abort.js';
import { SignalScope, withoutSignal } from '../../context/signal.js';
import type { Address } from './keys/address.js';
import type { Eviction } from './keys/eviction.js';
import { EvictionIndex } from './keys/eviction-index.js';
import type { Lookup } from './stores/entry-store.js';

/** The flight whose method has called the present code. */
const currentFlight = new ContextVariable<Flight>();

/** The flights whose methods have called the present code, if any. `forbidKeeping` stops them storing their results. */
export function cachedCallers(): { forbidKeeping(): void } | undefined {
  const innermost = currentFlight.get();
  return (
    innermost && {
      forbidKeeping() {
        for (let flight: Flight | undefined = innermost; flight; flight = flight.outer) {
          flight.permission.mayKeep = false;
        }
      },
    }
  );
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
  /** The flights that the method has begun or joined, and so waits for. */
  private readonly awaited = new Set<Flight>();
  /** Aborts when every caller's time limit has run out, so that no caller fails by another's limit. */
  private scope: SignalScope | undefined;
  /** The slot or lock under which the flight began. */
  readonly hold = currentHold();
  /** The flight whose method began this one. */
  outer = currentFlight.get();
  private callersWaiting = 0;
  private readonly stopListening: (() => void)[] = [];
  private lease: ContextLease | undefined;
  private hasFinished = false;

  /**
   * @param permission whether the result may be stored. It is shared with earlier flights to the same address that are
   * still running, so that one eviction stops them all from storing.
   */
  constructor(
    readonly address: Address,
    readonly overdueAt: number,
    readonly permission: { mayKeep: boolean },
    private readonly unlist: (flight: Flight) => void,
  ) {}

  /** Whether this flight waits for the present code, so that joining it would be a deadlock. */
  get awaitsCaller(): boolean {
    const caller = currentFlight.get();
    if (!caller || caller.hasFinished) return this.result === undefined;
    const reached = new Set<Flight>([this]);
    for (const flight of reached) for (const next of flight.awaited) reached.add(next);
    return reached.has(caller) || this.result === undefined;
  }

  addCaller(signal: AbortSignal | undefined): void {
    const caller = currentFlight.get();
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
   * Runs the method under this flight's signal, with this as the current flight.
   * @param maybeAsync false for a synchronous method, which no call can join, so that the async context stays off
   */
  enter<Result>(work: () => Result, maybeAsync = true): Result {
    const { scope } = this;
    const underOwnSignal = scope ? (): Result => scope.run(work) : work;
    if (!maybeAsync || this.hasFinished) return underOwnSignal();
    return (this.lease ??= currentFlight.lease(this)).run(underOwnSignal);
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

/** The flights that are under way in one app, and that calls may still join. */
export class Flights {
  private readonly byId = new Map<string, Flight>();
  private readonly index = new EvictionIndex();

  /**
   * The flight that the present code may join: one that is not overdue, and cannot be waiting for this code's holds.
   */
  find({ id }: Address): Flight | undefined {
    const flight = this.byId.get(id);
    return flight && Date.now() <= flight.overdueAt && mayWaitFor(flight.hold) ? flight : undefined;
  }

  begin(address: Address, joinableMs: number): Flight {
    const permission = this.byId.get(address.id)?.permission ?? { mayKeep: true };
    const flight = new Flight(address, Date.now() + joinableMs, permission, this.unlist);
    this.byId.set(address.id, flight);
    this.index.add(address);
    return flight;
  }

  evict(eviction: Eviction): void {
    for (const id of this.index.idsIn(eviction)) this.drop({ id });
  }

  /** The flight goes on for its callers, but is not joined any more, and does not store its result. */
  drop({ id }: Pick<Address, 'id'>): void {
    const flight = this.byId.get(id);
    if (flight) this.unlist(flight);
  }

  /** No eviction can reach an unlisted flight, so it may not store its result. */
  private readonly unlist = (flight: Flight): void => {
    if (this.byId.get(flight.address.id) !== flight) return;
    flight.permission.mayKeep = false;
    this.byId.delete(flight.address.id);
    this.index.delete(flight.address);
  };
}
