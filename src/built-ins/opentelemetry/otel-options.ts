import { metrics } from '@opentelemetry/api';
import type { Attributes, Meter, MeterProvider, SpanKind, TracerProvider } from '@opentelemetry/api';
import type { Call } from '../../core.js';
import { anObject, withMethods } from '../../options/option-rules.js';
import { IntegrationOptions } from '../integration-options.js';
import { METRICS_RULES, type MetricsOptions } from '../metrics/metrics-options.js';

/** Options of `@Traceable`. */
export interface TraceableOptions {
  /** The span's name. The default is `Class.method`. */
  name?: string;
  /** The span's kind. The default is `SpanKind.INTERNAL`. */
  kind?: SpanKind;
  /** Attributes from the arguments, set when the span starts. They are not masked. */
  attributes?: (call: Call) => Attributes | undefined;
  /** Attributes from the result, set on success. They are not masked. */
  resultAttributes?(this: void, result: unknown, call: Call): Attributes | undefined;
  /** Whether a failure sets the span's error status, as every failure does by default. Its exception is recorded anyway. */
  isError?(this: void, error: unknown): boolean;
}

/** Options of `OtelAdviceModule`. */
export interface OtelAdviceOptions extends MetricsOptions {
  /** App-wide defaults of `@Traceable`. */
  traceable?: TraceableOptions;
  /** The default is the global meter provider. */
  meterProvider?: MeterProvider;
  /** The default is the global tracer provider. */
  tracerProvider?: TracerProvider;
}

/** The instrumentation scope of the library's spans and metrics. */
export const SCOPE_NAME = 'nestjs-advisor';

export const OTEL_OPTIONS = new IntegrationOptions<OtelAdviceOptions>({
  ...METRICS_RULES,
  traceable: anObject,
  meterProvider: withMethods('a MeterProvider', 'getMeter'),
  tracerProvider: withMethods('a TracerProvider', 'getTracer'),
});

/**
 * Returns a getter of what `create` makes from the options' meter. It runs `create` again when the meter provider
 * has changed, because an SDK may register the global provider after the app has started.
 */
export function forCurrentMeter<Made>(
  options: OtelAdviceOptions,
  create: (meter: Meter) => Made,
): () => Made {
  let last: { provider: MeterProvider; made: Made } | undefined;
  return () => {
    const provider = options.meterProvider ?? metrics.getMeterProvider();
    if (provider !== last?.provider) last = { provider, made: create(provider.getMeter(SCOPE_NAME)) };
    return last.made;
  };
}
