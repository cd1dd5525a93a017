import { Module, type DynamicModule } from '@nestjs/common';
import type { AsyncOptions } from '../../support/module-options.js';
import { PROMETHEUS_OPTIONS, PrometheusMeter, type PrometheusAdviceOptions } from './prometheus-meter.js';

/** Provides the advice of `@Measurable` for Prometheus to the whole app. */
@Module({ providers: [PrometheusMeter], exports: [PrometheusMeter] })
export class PrometheusAdviceModule {
  /** Import this once, beside `AdvisorModule.forRoot()`. */
  static forRoot(options: PrometheusAdviceOptions = {}): DynamicModule {
    return PROMETHEUS_OPTIONS.given(PrometheusAdviceModule, options);
  }

  /** The same, with options from a factory. */
  static forRootAsync(options: AsyncOptions<PrometheusAdviceOptions>): DynamicModule {
    return PROMETHEUS_OPTIONS.made(PrometheusAdviceModule, options);
  }
}
