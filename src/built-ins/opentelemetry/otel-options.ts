import { metrics, trace } from '@opentelemetry/api';
import type { Attributes, Meter, MeterProvider, SpanKind, Tracer, TracerProvider } from '@opentelemetry/api';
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
const SCOPE_NAME = 'nestjs-advisor';

export const OTEL_OPTIONS = new IntegrationOptions<OtelAdviceOptions>({
  ...METRICS_RULES,
  traceable: anObject,
  meterProvider: withMethods('a MeterProvider', 'getMeter'),
  tracerProvider: withMethods('a TracerProvider', 'getTracer'),
});

/**
 * Returns a getter of what `create` makes from a provider. It runs `create` again when the provider has changed, because
 * an SDK may register the global one after the app has started.
 */
function forCurrent<Provider, Made>(
  current: () => Provider,
  create: (provider: Provider) => Made,
): () => Made {
  let last: { provider: Provider; made: Made } | undefined;
  return () => {
    const provider = current();
    if (!last || provider !== last.provider) last = { provider, made: create(provider) };
    return last.made;
  };
}

export function forCurrentMeter<Made>(
  options: OtelAdviceOptions,
  create: (meter: Meter) => Made,
): () => Made {
  const current = (): MeterProvider => options.meterProvider ?? metrics.getMeterProvider();
  return forCurrent(current, (provider) => create(provider.getMeter(SCOPE_NAME)));
}

export function currentTracer(options: OtelAdviceOptions): () => Tracer {
  const current = (): TracerProvider => options.tracerProvider ?? trace.getTracerProvider();
  return forCurrent(current, (provider) => provider.getTracer(SCOPE_NAME));
}
