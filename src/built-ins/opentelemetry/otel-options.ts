import type { Attributes, MeterProvider, TracerProvider } from '@opentelemetry/api';
import type { Call } from '../../core.js';
import { anObject, withMethods } from '../../options/option-rules.js';
import { IntegrationOptions } from '../integration-options.js';
import { METRICS_RULES, type MetricsOptions } from '../metrics/metrics-options.js';

/** Options of `@Traceable`. */
export interface TraceableOptions {
  /** The span's name. The default is `Class.method`. */
  name?: string;
  /** Attributes from the arguments, set when the span starts. They are not masked. */
  attributes?: (call: Call) => Attributes | undefined;
  /** Attributes from the result, set on success. They are not masked. */
  resultAttributes?(this: void, result: unknown, call: Call): Attributes | undefined;
}

/** Options of `OtelAdviceModule`. */
export interface OtelAdviceOptions extends MetricsOptions {
  /** App-wide defaults of `@Traceable`. */
  traceable?: TraceableOptions;
  /** The default is the global one. */
  meterProvider?: MeterProvider;
  /** The default is the global one. */
  tracerProvider?: TracerProvider;
}

export const SCOPE_NAME = 'nestjs-advisor';

export const OTEL_OPTIONS = new IntegrationOptions<OtelAdviceOptions>({
  ...METRICS_RULES,
  traceable: anObject,
  meterProvider: withMethods('a MeterProvider', 'getMeter'),
  tracerProvider: withMethods('a TracerProvider', 'getTracer'),
});
