import { trace, type Attributes, type Span } from '@opentelemetry/api';
import type { AdviceEvent } from '../../core.js';
import { MaskedCall } from '../../redaction/masked-call.js';
import type { Redaction } from '../../redaction/redaction.js';
import { isError } from '../../redaction/values/error-summary.js';
import { OTHER } from '../metrics/label-values.js';

/** The call that a span is for, as far as masking its secrets needs it. */
export interface SpanCall {
  /** `Class.method` */
  readonly functionName: string;
  readonly redaction: Redaction;
  readonly args: readonly unknown[];
}

/** The name and message of a failure as a span shows them. */
export function maskedFailure(values: MaskedCall, error: unknown): { name: string; message: string } {
  // This also learns the secrets in the arguments and in the error.
  const { name, message } = values.error(error);
  if (isError(error)) return { name, message };
  return {
    name: OTHER,
    message: typeof error === 'string' ? values.text(error) : 'A value that is no Error was thrown.',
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
  const values = new MaskedCall(call.redaction, call.args);
  values.searchArguments();
  const copy = values.copy(details);
  const failure = 'error' in event ? maskedFailure(values, error) : undefined;

  const attributes: Attributes = {};
  for (const [name, value] of Object.entries(values.toJson(copy) ?? {})) {
    if (typeof value === 'number' || typeof value === 'boolean') attributes[name] = value;
    else if (showsText && value !== null) {
      attributes[name] = typeof value === 'string' ? value : JSON.stringify(value);
    }
  }
  attributes['code.function.name'] = functionName;
  if (failure) attributes['error.type'] = failure.name;
  if (failure && showsText) attributes['exception.message'] = failure.message;
  span.addEvent(values.text(type), attributes);
}
