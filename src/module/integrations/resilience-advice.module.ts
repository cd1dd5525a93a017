import { Module, type DynamicModule } from '@nestjs/common';
import { AdvisorCoreModule } from '../advisor-core.module.js';
import { LibraryModule } from '../../reflect/library-copies.js';
import type { AsyncOptions } from '../../options/module-options.js';
import { APP_FILTER } from '@nestjs/core';
import { CallBreaker } from '../../built-ins/resilience/call-breaker.js';
import { ConcurrencyLimiter } from '../../built-ins/resilience/concurrency-limiter.js';
import { PolicyRunner } from '../../built-ins/resilience/policy-runner.js';
import {
  RESILIENCE_OPTIONS,
  type ResilienceAdviceOptions,
} from '../../built-ins/resilience/resilience-options.js';
import { ResilienceControl } from '../../built-ins/resilience/resilience-control.js';
import { EventBus } from '../../events/event-bus.js';
import { RetryAfterFilter } from '../../built-ins/resilience/retry-after.filter.js';

/** Provides `ResilienceControl` and the advice of `@CircuitBreaker`, `@ConcurrencyLimit` and `@Resilient` to the whole app. */
@LibraryModule
@Module({
  imports: [AdvisorCoreModule],
  providers: [
    RESILIENCE_OPTIONS.requireForRoot('ResilienceAdviceModule'),
    CallBreaker,
    ConcurrencyLimiter,
    PolicyRunner,
    {
      provide: ResilienceControl,
      inject: [CallBreaker, ConcurrencyLimiter, EventBus],
      useFactory: ({ circuits }: CallBreaker, { pools }: ConcurrencyLimiter, events: EventBus) =>
        new ResilienceControl(circuits.all, pools.all, events),
    },
    { provide: APP_FILTER, useClass: RetryAfterFilter },
  ],
  exports: [CallBreaker, ConcurrencyLimiter, PolicyRunner, ResilienceControl],
})
export class ResilienceAdviceModule {
  /** Import this once, in any module. */
  static forRoot(options: ResilienceAdviceOptions = {}): DynamicModule {
    return RESILIENCE_OPTIONS.forRoot(ResilienceAdviceModule, options);
  }

  /** Like `forRoot`, with options from a factory. */
  static forRootAsync(options: AsyncOptions<ResilienceAdviceOptions>): DynamicModule {
    return RESILIENCE_OPTIONS.forRootAsync(ResilienceAdviceModule, options);
  }
}
