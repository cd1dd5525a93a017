import { trace, type Attributes, type Span } from '@opentelemetry/api';
import type { AdviceEvent } from '../../core.js';
import { MaskedCall } from '../../redaction/masked-call.js';
import type { Redaction } from '../../redaction/redaction.js';
import { isError } from '../../redaction/values/error-summary.js';
import { OTHER } from '../metrics/label-values.js';

/** What is kept of a span's call, to mask that call's secrets in the span's events. */
export interface SpanCall {
  /** `Class.method` */
  readonly functionName: string;
  readonly redaction: Redaction;
  readonly args: readonly unknown[];
}

/** The name and message of a failure as a span shows them. */
export function maskedFailure(masked: MaskedCall, error: unknown): { name: string; message: string } {
  // This also learns the secrets in the arguments and in the error.
  const { name, message } = masked.error(error);
  if (isError(error)) return { name, message };
  return {
    name: OTHER,
    message: typeof error === 'string' ? masked.text(error) : 'A value that is no Error was thrown.',
  };
}

/**
 * Adds an event to the active span, if that is one of `openSpans`. Any other span, such as a request's, gets none.
 * @param openSpans the spans that this app's `@Traceable` has started and not ended
 */
export function addToActiveSpan(event: AdviceEvent, openSpans: WeakMap<Span, SpanCall>): void {
  const span = trace.getActiveSpan();
  const call = span && openSpans.get(span);
  if (!call) return;

  const { type, className, methodName, error, ...details } = event as AdviceEvent & { error?: unknown };
  const functionName = `${className}.${methodName}`;
  // The arguments of a nested call are not known here. Its texts may repeat their secrets, and so are left out.
  const showsText = functionName === call.functionName;
  const masked = new MaskedCall(call.redaction, call.args);
  masked.searchArguments();
  const copy = masked.copy(details);
  const failure = 'error' in event ? maskedFailure(masked, error) : undefined;

  const attributes: Attributes = {};
  for (const [name, value] of Object.entries(masked.toJson(copy) ?? {})) {
    if (typeof value === 'number' || typeof value === 'boolean') attributes[name] = value;
    else if (showsText && value !== null) {
      attributes[name] = typeof value === 'string' ? value : JSON.stringify(value);
    }
  }
  attributes['code.function.name'] = functionName;
  if (failure) attributes['error.type'] = failure.name;
  if (failure && showsText) attributes['exception.message'] = failure.message;
  span.addEvent(masked.text(type), attributes);
}
