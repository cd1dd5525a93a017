import { Module, type DynamicModule } from '@nestjs/common';
import { AdvisorCoreModule } from '../advisor-core.module.js';
import { LibraryModule } from '../../reflect/library-copies.js';
import type { AsyncOptions } from '../../options/module-options.js';
import { CallTracer } from '../../built-ins/opentelemetry/call-tracer.js';
import { EventMetrics } from '../../built-ins/metrics/event-metrics.js';
import { OtelEvents } from '../../built-ins/opentelemetry/otel-events.js';
import { OtelMeter } from '../../built-ins/opentelemetry/otel-meter.js';
import { OTEL_OPTIONS, type OtelAdviceOptions } from '../../built-ins/opentelemetry/otel-options.js';

/** Provides the advice of `@Measurable` and `@Traceable` for OpenTelemetry to the whole app, and counts the app's events. */
@LibraryModule
@Module({
  imports: [AdvisorCoreModule],
  providers: [
    OTEL_OPTIONS.requireForRoot('OtelAdviceModule'),
    OtelMeter,
    CallTracer,
    EventMetrics,
    OtelEvents,
  ],
  exports: [OtelMeter, CallTracer],
})
export class OtelAdviceModule {
  /** Import this once, in any module. */
  static forRoot(options: OtelAdviceOptions = {}): DynamicModule {
    return OTEL_OPTIONS.forRoot(OtelAdviceModule, options);
  }

  /** Like `forRoot`, with options from a factory. */
  static forRootAsync(options: AsyncOptions<OtelAdviceOptions>): DynamicModule {
    return OTEL_OPTIONS.forRootAsync(OtelAdviceModule, options);
  }
}
