import { Inject, Injectable } from '@nestjs/common';
import { context, SpanStatusCode, trace, type Context, type Span } from '@opentelemetry/api';
import { type Advice, type AroundCall, type Call, type Site } from '../../core.js';
import { aFunction, aName, type Rules } from '../../options/option-rules.js';
import type {
  AdviceDecorator,
  ArgumentsWithResult,
  ResultOfMember,
  Unknown,
} from '../../decorators/typed-options.js';
import { refusePromise } from '../metrics/refuse-promise.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { MaskedCall } from '../../redaction/masked-call.js';
import { settle } from '../../options/settle-options.js';
import { Redaction } from '../../redaction/redaction.js';
import { isError } from '../../redaction/values/error-summary.js';
import { OTEL_OPTIONS, SCOPE_NAME, type OtelAdviceOptions, type TraceableOptions } from './otel-options.js';

const RULES: Rules<TraceableOptions> = { name: aName, attributes: aFunction, resultAttributes: aFunction };

interface Traced {
  readonly parent: Context;
  /** Missing if the tracer failed. */
  span?: Span;
  fault?: { error: unknown };
}

interface Prepared extends TraceableOptions {
  readonly redaction: Redaction;
}

type TracedCall = Call<TraceableOptions, Traced, Prepared>;

/** The advice behind `@Traceable`. */
@Injectable()
export class CallTracer implements Advice<TraceableOptions, Traced, Prepared> {
  static readonly passive = true;
  static readonly followsQueries = true;

  constructor(@Inject(OTEL_OPTIONS.token) private readonly options: OtelAdviceOptions) {}

  prepare(site: Site<TraceableOptions>): Prepared {
    const options = settle(site.options, this.options.traceable, RULES);
    return { ...options, redaction: new Redaction({ ...site, options: {} }) };
  }

  around(call: AroundCall<TraceableOptions, Traced, Prepared>): unknown {
    call.state = this.begin(call, context.active());
    return call.proceedTracked({
      enter: (work, { parent, span }) => context.with(span ? trace.setSpan(parent, span) : parent, work),
      // The call's span ends with the first run. Each later one gets a span of its own.
      onRun: (atCall, isFirst) => (isFirst ? atCall : this.begin(call, atCall.parent)),
    });
  }

  after(call: TracedCall, result: unknown): void {
    call.state.span?.setAttributes(
      refusePromise(call.prepared.resultAttributes?.(result, call), '"resultAttributes"') ?? {},
    );
  }

  afterThrowing({ state: { span }, prepared, args }: TracedCall, error: unknown): void {
    if (!span?.isRecording()) return;
    const values = new MaskedCall(prepared.redaction, args);
    const summary = values.error(error);
    const { name, message } = isError(error)
      ? summary
      : {
          name: '_OTHER',
          message: typeof error === 'string' ? values.text(error) : 'A value that is no Error was thrown.',
        };
    span.setStatus({ code: SpanStatusCode.ERROR, message }).setAttribute('error.type', name);
    span.recordException({ name, message, stack: values.stack(error) });
  }

  afterFinally({ state }: TracedCall): void {
    state.span?.end();
    if (state.fault) throw state.fault.error;
  }

  /** A throw from `around` would fail the call, so a fault is kept for `afterFinally`, where it is only reported. */
  private begin(call: TracedCall, parent: Context): Traced {
    const traced: Traced = { parent };
    try {
      const tracer = (this.options.tracerProvider ?? trace).getTracer(SCOPE_NAME);
      const functionName = `${call.className}.${call.methodName}`;
      const attributes = { 'code.function.name': functionName };
      traced.span = tracer.startSpan(call.prepared.name ?? functionName, { attributes }, parent);
      if (traced.span.isRecording()) {
        traced.span.setAttributes(refusePromise(call.prepared.attributes?.(call), '"attributes"') ?? {});
      }
    } catch (error) {
      traced.fault = { error };
    }
    return traced;
  }
}

/** Runs each call in an active OpenTelemetry span that ends when the work does. It never fails the call. */
export const Traceable: <Member = Unknown, Holder = Unknown>(
  ...args: ArgumentsWithResult<TraceableOptions, 'resultAttributes', ResultOfMember<Member>, Member, Holder>
) => AdviceDecorator<Member, Holder> = builtIn('Traceable', CallTracer, 'OtelAdviceModule');
