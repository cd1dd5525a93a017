import { Inject, Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { EventBus } from '../../events/event-bus.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { getOrAdd } from '../../reflect/objects.js';
import { ResilienceControl } from '../resilience/resilience-control.js';
import { LabelValues, type Labels } from './label-values.js';

export const EVENTS_DESCRIPTION = 'What advice has reported, such as retries, fallbacks and cache hits.';

/** A gauge with one series for each name of a circuit or a limit. */
export interface ResilienceGauge {
  /** As OpenTelemetry spells it. Prometheus has "_" for each ".". */
  readonly name: string;
  readonly description: string;
  /** How to combine the values when several apps have a circuit or limit of the same name. */
  readonly combine: 'max' | 'sum';
  readonly read: (control: ResilienceControl) => [name: string, value: number][];
}

const STATE_VALUES = { closed: 0, 'half-open': 1, open: 2 };

export const GAUGES: readonly ResilienceGauge[] = [
  {
    name: 'advisor.circuit.state',
    description: 'The state of a circuit: 0 closed, 1 half-open, 2 open.',
    combine: 'max',
    read: (control) => control.circuits().map(({ name, state }) => [name, STATE_VALUES[state]]),
  },
  {
    name: 'advisor.limit.running',
    description: 'Calls that hold a slot of a concurrency limit.',
    combine: 'sum',
    read: (control) => control.limits().map(({ name, running }) => [name, running]),
  },
  {
    name: 'advisor.limit.queued',
    description: 'Calls that wait for a slot of a concurrency limit.',
    combine: 'sum',
    read: (control) => control.limits().map(({ name, queued }) => [name, queued]),
  },
];

/** The apps that report to each registry or meter provider. They are held weakly: a global registry outlives them. */
const appsByDestination = new WeakMap<object, Set<WeakRef<EventMetrics>>>();

function appsOf(destination: object): EventMetrics[] {
  const refs = appsByDestination.get(destination) ?? new Set();
  for (const ref of refs) if (!ref.deref()) refs.delete(ref);
  return [...refs].map((ref) => ref.deref()!);
}

/** The gauge's value for each name, over all the open apps that report to a registry or meter provider. */
export function readGauge({ read, combine }: ResilienceGauge, destination: object): Map<string, number> {
  const values = new Map<string, number>();
  for (const app of appsOf(destination)) {
    const control = app.resilienceControl();
    for (const [name, value] of control ? read(control) : []) {
      const earlier = values.get(name) ?? 0;
      values.set(name, combine === 'max' ? Math.max(earlier, value) : earlier + value);
    }
  }
  return values;
}

/** Hands one app's events, circuits and limits to a metrics system. */
@Injectable()
export class EventMetrics {
  private readonly eventTypes = new LabelValues(
    'type',
    'Give call.emit one of a few types, and put ids in its details.',
  );

  constructor(
    @Inject(EventBus) private readonly events: EventBus,
    @Inject(AppClosing) private readonly closing: AppClosing,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  /**
   * Calls `count` for each event, and includes the app in `readGauge` for this destination.
   * An app that imports its metrics module twice still counts each event once.
   */
  reportTo(destination: object, count: (labels: Labels) => void): void {
    if (appsOf(destination).some((app) => app.events === this.events)) return;
    getOrAdd(appsByDestination, destination, () => new Set()).add(new WeakRef(this));
    this.events.listen(({ className, methodName, type }) =>
      count({ class: className, method: methodName, type: this.eventTypes.admit(type) }),
    );
  }

  /** Looked up for each scrape, since `ResilienceAdviceModule` may be loaded lazily, or not at all. */
  resilienceControl(): ResilienceControl | undefined {
    try {
      return this.closing.isClosed ? undefined : this.moduleRef.get(ResilienceControl, { strict: false });
    } catch {
      return undefined;
    }
  }
}
