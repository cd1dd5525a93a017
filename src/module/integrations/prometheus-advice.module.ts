import { Module, type DynamicModule } from '@nestjs/common';
import { AdvisorCoreModule } from '../advisor-core.module.js';
import { LibraryModule } from '../../reflect/library-copies.js';
import type { AsyncOptions } from '../../options/module-options.js';
import { EventMetrics } from '../../built-ins/metrics/event-metrics.js';
import { PrometheusEvents } from '../../built-ins/prometheus/prometheus-events.js';
import { PrometheusMeter } from '../../built-ins/prometheus/prometheus-meter.js';
import {
  PROMETHEUS_OPTIONS,
  type PrometheusAdviceOptions,
} from '../../built-ins/prometheus/prometheus-options.js';

/** Provides the advice of `@Measurable` for Prometheus to the whole app, and counts the app's events. */
@LibraryModule
@Module({
  imports: [AdvisorCoreModule],
  providers: [
    PROMETHEUS_OPTIONS.requireForRoot('PrometheusAdviceModule'),
    PrometheusMeter,
    EventMetrics,
    PrometheusEvents,
  ],
  exports: [PrometheusMeter],
})
export class PrometheusAdviceModule {
  /** Import this once, in any module. */
  static forRoot(options: PrometheusAdviceOptions = {}): DynamicModule {
    return PROMETHEUS_OPTIONS.forRoot(PrometheusAdviceModule, options);
  }

  /** Like `forRoot`, with options from a factory. */
  static forRootAsync(options: AsyncOptions<PrometheusAdviceOptions>): DynamicModule {
    return PROMETHEUS_OPTIONS.forRootAsync(PrometheusAdviceModule, options);
  }
}
