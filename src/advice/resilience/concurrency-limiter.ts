import { Inject, Injectable } from '@nestjs/common';
import { bulkhead, type BulkheadPolicy } from 'cockatiel';
import { createAdvisor, type Advice, type AroundCall, type Site } from '../../core.js';
import { checkOptions } from '../../errors/check-options.js';
import { onAbort } from '../shared/signal.js';
import { placeOf, requireWaitable } from '../shared/sites.js';
import { QueueFullError } from './rejections.js';
import {
  LIMIT_RULES,
  RESILIENCE_OPTIONS,
  type ConcurrencyLimitOptions,
  type ResilienceAdviceOptions,
} from './resilience-options.js';
import { SharedState } from './shared-state.js';
import { throughPolicy, type GuardedMethod, type Work } from './through-policy.js';

type Settings = Pick<ConcurrencyLimitOptions, 'limit' | 'queue'>;

/** The slots are cockatiel's. Its queue keeps a call whose signal has aborted, so the waiting is done here. */
class Gate {
  private readonly slots: BulkheadPolicy;
  private readonly waiting = new Set<() => void>();
  private readonly room: number;

  constructor({ limit = 10, queue = 100 }: Settings) {
    this.slots = bulkhead(limit);
    this.room = queue;
  }

  pass(work: Work, signal: AbortSignal | undefined, place: string): Promise<unknown> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      this.admit();
      if (this.slots.executionSlots === 0 && this.waiting.size >= this.room) throw new QueueFullError(place);
      const start = (): void => {
        stopListening();
        resolve(this.slots.execute(() => work()).finally(() => this.admit()));
      };
      const stopListening = onAbort(signal, () => (this.waiting.delete(start), reject(signal!.reason)));
      this.waiting.add(start);
      this.admit();
    });
  }

  private admit(): void {
    for (const start of this.waiting) {
      if (this.slots.executionSlots === 0) return;
      this.waiting.delete(start);
      start();
    }
  }
}

interface Prepared extends GuardedMethod {
  readonly gate: () => Gate;
}

/** The advice behind `@ConcurrencyLimit`. */
@Injectable()
export class ConcurrencyLimiter implements Advice<ConcurrencyLimitOptions, unknown, Prepared> {
  private readonly gates: SharedState<Settings, Gate>;

  constructor(@Inject(RESILIENCE_OPTIONS.token) defaults: ResilienceAdviceOptions) {
    this.gates = new SharedState(defaults.concurrencyLimit, (settings) => new Gate(settings));
  }

  prepare(site: Site<ConcurrencyLimitOptions>): Prepared {
    checkOptions(site.options, LIMIT_RULES);
    requireWaitable(site, 'A concurrency limit');
    const { name, limit, queue } = site.options;
    return {
      advisor: 'ConcurrencyLimit',
      returns: site.returns,
      mayReplaceRun: false,
      gate: this.gates.join(name, { limit, queue }),
    };
  }

  around(call: AroundCall<ConcurrencyLimitOptions, unknown, Prepared>): unknown {
    const { gate } = call.prepared;
    return throughPolicy(call, call.prepared, (work, signal) => gate().pass(work, signal, placeOf(call)));
  }
}

/** Lets only so many calls run at once. More wait in a bounded queue, and beyond that get `QueueFullError`. */
export const ConcurrencyLimit = createAdvisor(ConcurrencyLimiter);
