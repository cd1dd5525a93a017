import { Inject, Injectable } from '@nestjs/common';
import type { AdviceEvent } from '../../core.js';
import { EventBus } from '../../events/event-bus.js';
import { now } from '../../time/clock.js';
import type { Series, Status } from './page-data.js';

const STEP_MS = 5000;
const STEPS = 60;
const MAX_SERIES = 2000;

/** The events that are counted by their `name`. All others are counted by method. */
const COUNTED_BY_NAME = new Set([
  ...['circuit-open', 'circuit-half-open', 'circuit-closed', 'circuit-rejected'],
  ...['limit-waited', 'limit-rejected', 'lock-waited', 'lock-rejected', 'lock-lost'],
  ...['cache-hit', 'cache-miss', 'cache-stale', 'cache-evict'],
]);

/** Tells a busy lock from a job that is skipped as planned, and from an outage of the lock store. */
function typeOnPage(event: AdviceEvent): string {
  if (event.type !== 'lock-rejected') return event.type;
  if (event.skipped) return 'lock-skipped';
  return event.error ? 'lock-store-failed' : event.type;
}

const stepNow = (): number => Math.floor(now() / STEP_MS);

/** The counts of one series, one for each of the last `STEPS` intervals of `STEP_MS`. The newest is last. */
class RecentCounts {
  private readonly counts = new Array<number>(STEPS).fill(0);

  constructor(private newestStep: number) {}

  /** Shifts the counts so that the last is that of this step, and returns them. */
  advanceTo(step: number): number[] {
    const passed = Math.min(STEPS, step - this.newestStep);
    if (passed > 0) this.counts.copyWithin(0, passed).fill(0, STEPS - passed);
    this.newestStep = step;
    return this.counts;
  }
}

/** Counts the app's events over the last five minutes, in memory. */
@Injectable()
export class EventCounts {
  private readonly byType = new Map<string, Map<string, RecentCounts>>();
  private size = 0;
  private sweptAt = 0;
  private lastUncountedStep = -Infinity;
  private isCacheStoreDown = false;

  constructor(@Inject(EventBus) private readonly events: EventBus) {}

  begin(): void {
    this.events.listen((event) => this.count(event));
  }

  read(): Pick<Status, 'series' | 'stepMs' | 'hasUncounted' | 'isCacheStoreDown'> {
    const step = stepNow();
    this.dropIdle(step);
    const series = [...this.byType].flatMap(([type, bySubject]) =>
      [...bySubject].map(([subject, recent]): Series => ({ type, subject, counts: recent.advanceTo(step) })),
    );
    const hasUncounted = step - this.lastUncountedStep < STEPS;
    return { series, stepMs: STEP_MS, hasUncounted, isCacheStoreDown: this.isCacheStoreDown };
  }

  private count(event: AdviceEvent): void {
    const { type, className, methodName, name } = event as AdviceEvent & { name?: unknown };
    if (type === 'cache-store-down' || type === 'cache-store-up') {
      this.isCacheStoreDown = type === 'cache-store-down';
    }
    const subject =
      COUNTED_BY_NAME.has(type) && typeof name === 'string' ? name : `${className}#${methodName}`;
    const step = stepNow();
    const countedAs = typeOnPage(event);
    const recent = this.byType.get(countedAs)?.get(subject) ?? this.addSeries(countedAs, subject, step);
    if (recent) recent.advanceTo(step)[STEPS - 1]!++;
    else this.lastUncountedStep = step;
  }

  private addSeries(type: string, subject: string, step: number): RecentCounts | undefined {
    if (this.size >= MAX_SERIES) this.dropIdle(step);
    if (this.size >= MAX_SERIES) return undefined;
    const recent = new RecentCounts(step);
    this.byType.set(type, (this.byType.get(type) ?? new Map<string, RecentCounts>()).set(subject, recent));
    this.size++;
    return recent;
  }

  private dropIdle(step: number): void {
    if (this.sweptAt === step) return;
    this.sweptAt = step;
    for (const [type, bySubject] of this.byType) {
      for (const [subject, recent] of bySubject) {
        if (!recent.advanceTo(step).some(Boolean) && bySubject.delete(subject)) this.size--;
      }
      if (bySubject.size === 0) this.byType.delete(type);
    }
  }
}
