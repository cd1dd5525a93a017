// The metrics modules inject this class where cockatiel is not installed, so the advice is imported only as types.
import { AdviceUsageError, type Call } from '../../core.js';
import type { EventBus } from '../../events/event-bus.js';
import { suggestNearest } from '../../options/nearest-name.js';
import { show } from '../../options/option-rules.js';
import type { Circuit } from './circuit.js';
import type { Shared } from './shared-state.js';
import type { Pool } from './slots.js';

/** One circuit, as `ResilienceControl` lists it. */
export interface CircuitStatus {
  /** Its `name` option, or else `Class#method`. */
  readonly name: string;
  /** An open circuit becomes half-open when a call begins the trial. */
  readonly state: 'closed' | 'open' | 'half-open';
}

/** One concurrency limit, as `ResilienceControl` lists it. */
export interface LimitStatus {
  /** Its `name` option, or else `Class#method`. */
  readonly name: string;
  /** How many calls may run at once. */
  readonly limit: number;
  /** How many slots are taken. */
  readonly running: number;
  /** How many calls wait for a slot. */
  readonly queued: number;
}

const SEVERITY = { closed: 0, 'half-open': 1, open: 2 };

/**
 * Shows and steers the circuits and the concurrency limits of this app, in this process only.
 * Two classes of one name can give two of them the same name. They are then listed and steered as one.
 */
export class ResilienceControl {
  /** @internal */
  constructor(
    private readonly allCircuits: ReadonlyMap<unknown, Shared<object, Circuit>>,
    private readonly allPools: ReadonlyMap<unknown, Shared<object, Pool>>,
    private readonly events: EventBus,
  ) {}

  /** Every circuit of `@CircuitBreaker`, also those that no call has reached. */
  circuits(): CircuitStatus[] {
    const byName = new Map<string, CircuitStatus>();
    for (const shared of this.allCircuits.values()) {
      const { name } = shared;
      // Making each unused circuit, only to find it closed, is slow in an app with thousands.
      const state = shared.settingsInUse ? shared.peek().state : 'closed';
      if (SEVERITY[state] >= SEVERITY[byName.get(name)?.state ?? 'closed']) byName.set(name, { name, state });
    }
    return [...byName.values()];
  }

  /** @internal The names of the circuits that `trip` keeps open. */
  tripped(): string[] {
    const inUse = [...this.allCircuits.values()].filter((shared) => shared.settingsInUse);
    return inUse.filter((shared) => shared.peek().isTripped).map(({ name }) => name);
  }

  /** Every limit of `@ConcurrencyLimit`, also those that no call has reached. */
  limits(): LimitStatus[] {
    const byName = new Map<string, LimitStatus>();
    for (const shared of this.allPools.values()) {
      const { name, limit, takenSlots, waiting } = shared.peek();
      const sum = byName.get(name) ?? { limit: 0, running: 0, queued: 0 };
      byName.set(name, {
        name,
        limit: sum.limit + limit,
        running: sum.running + takenSlots.length,
        queued: sum.queued + waiting.size,
      });
    }
    return [...byName.values()];
  }

  /** Keeps a circuit open until `reset`. Calls that are running go on. */
  trip(name: string): void {
    for (const shared of this.circuitsNamed(name)) shared.get().trip(this.emitterFor(shared));
  }

  /** Closes a circuit, and forgets its failures. */
  reset(name: string): void {
    for (const shared of this.circuitsNamed(name)) shared.peek().reset(this.emitterFor(shared));
  }

  private circuitsNamed(name: string): Shared<object, Circuit>[] {
    const all = [...this.allCircuits.values()];
    const found = all.filter((shared) => shared.name === name);
    if (found.length > 0) return found;
    const names = all.map((shared) => shared.name);
    const hint = suggestNearest(String(name), names) || ' ResilienceControl#circuits lists the names.';
    throw new AdviceUsageError(`There is no circuit named ${show(name)}.${hint}`);
  }

  /** There is no call, so an event names the first method that has the circuit. */
  private emitterFor({ site }: Shared<object, Circuit>): Call['emit'] {
    return (type, details) => this.events.emit(site, type, details);
  }
}
