import { Inject, Injectable, Optional } from '@nestjs/common';
import { context, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import type { Context, Span, Tracer } from '@opentelemetry/api';
import { refusePromise } from '../../async/refuse-promise.js';
import type { Advice, AdviceDecorator, AroundCall, Call, ResultOfMember, Site } from '../../core.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import type { ArgumentsWithResult, Unknown } from '../../decorators/typed-options.js';
import { EventBus } from '../../events/event-bus.js';
import { aFunction, aName, aSyncFunction, rule, type Rules } from '../../options/option-rules.js';
import { mergeAndCheckOptions } from '../../options/check-options.js';
import { MaskedCall } from '../../redaction/masked-call.js';
import { Redaction } from '../../redaction/redaction.js';
import {
  currentTracer,
  OTEL_OPTIONS,
  type OtelAdviceOptions,
  type TraceableOptions,
} from './otel-options.js';
import { addToActiveSpan, maskedFailure, type SpanCall } from './span-events.js';

const RULES: Rules<TraceableOptions> = {
  name: aName,
  kind: rule(
    'a SpanKind of @opentelemetry/api, such as SpanKind.CLIENT',
    (value) => typeof value === 'number' && value in SpanKind,
  ),
  attributes: aFunction,
  resultAttributes: aFunction,
  isError: aSyncFunction,
};

/** The span of one call, or of one run of a lazy result. */
interface SpanState {
  readonly parent: Context;
  /** `undefined` if the tracer failed. */
  span: Span | undefined;
  /** An error in starting the span. Thrown from `around` it would fail the call, so `afterFinally` throws it, where it is only reported. */
  deferred: { error: unknown } | undefined;
}

interface Prepared {
  readonly options: TraceableOptions;
  /** `Class.method` */
  readonly functionName: string;
  readonly redaction: Redaction;
}

type TracedCall = Call<TraceableOptions, SpanState, Prepared>;

/** The advice behind `@Traceable`. */
@Injectable()
export class CallTracer implements Advice<TraceableOptions, SpanState, Prepared> {
  static readonly passive = true;
  static readonly followsQueries = true;

  private readonly openSpans = new WeakMap<Span, SpanCall>();
  private listener: object | undefined;
  private readonly tracer: () => Tracer;

  /** @param events missing for a tracer that no app has made, as in a unit test */
  constructor(
    @Inject(OTEL_OPTIONS.token) private readonly options: OtelAdviceOptions,
    @Optional() @Inject(EventBus) private readonly events?: EventBus,
  ) {
    this.tracer = currentTracer(options);
  }

  prepare(site: Site<TraceableOptions>): Prepared {
    // An app that traces no method does not pay for a listener.
    this.listener ??= this.events?.listen((event) => addToActiveSpan(event, this.openSpans));
    return {
      options: mergeAndCheckOptions(site.options, this.options.traceable, RULES),
      functionName: `${site.className}.${site.methodName}`,
      redaction: new Redaction({ ...site, options: {} }),
    };
  }

  around(call: AroundCall<TraceableOptions, SpanState, Prepared>): unknown {
    call.state = this.startSpan(call, context.active());
    return call.proceedTracked({
      enter: (work, { parent, span }) => context.with(span ? trace.setSpan(parent, span) : parent, work),
      // The call's span ends with the first run of a lazy result. Each later run gets a span of its own.
      onRun: (atCall, isFirst) => (isFirst ? atCall : this.startSpan(call, atCall.parent)),
    });
  }

  after(call: TracedCall, result: unknown): void {
    const { resultAttributes } = call.prepared.options;
    if (!resultAttributes) return;
    call.state.span?.setAttributes(refusePromise(resultAttributes(result, call), '"resultAttributes"') ?? {});
  }

  afterThrowing({ state: { span }, prepared, args }: TracedCall, error: unknown): void {
    if (!span?.isRecording()) return;
    const masked = new MaskedCall(prepared.redaction, args);
    const { name, message } = maskedFailure(masked, error);
    span.recordException({ name, message, stack: masked.stack(error) });
    const { isError } = prepared.options;
    let setsStatus = true;
    try {
      if (isError) setsStatus = refusePromise(isError(error), '"isError"');
    } finally {
      // If `isError` itself fails, that is reported, and the call's failure counts as an error.
      if (setsStatus) {
        span.setStatus({ code: SpanStatusCode.ERROR, message }).setAttribute('error.type', name);
      }
    }
  }

  afterFinally({ state: { span, deferred } }: TracedCall): void {
    if (span) this.openSpans.delete(span);
    span?.end();
    if (deferred) throw deferred.error;
  }

  private startSpan(call: TracedCall, parent: Context): SpanState {
    const state: SpanState = { parent, span: undefined, deferred: undefined };
    const { options, functionName, redaction } = call.prepared;
    const { name = functionName, kind, attributes } = options;
    try {
      const span = this.tracer().startSpan(
        name,
        { kind, attributes: { 'code.function.name': functionName } },
        parent,
      );
      state.span = span;
      if (!span.isRecording()) return state;
      this.openSpans.set(span, { functionName, redaction, args: call.args });
      if (attributes) span.setAttributes(refusePromise(attributes(call), '"attributes"') ?? {});
    } catch (error) {
      state.deferred = { error };
    }
    return state;
  }
}

/** Runs each call in an active OpenTelemetry span that ends when the work does. It never fails the call. */
export const Traceable: <Member = Unknown, Holder = Unknown>(
  ...args: ArgumentsWithResult<TraceableOptions, 'resultAttributes', ResultOfMember<Member>, Member, Holder>
) => AdviceDecorator<Member, Holder> = builtIn('Traceable', CallTracer, 'OtelAdviceModule');
