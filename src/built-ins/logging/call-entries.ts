import { types } from 'node:util';
import type { Call } from '../../core.js';
import type { LogEntry } from '../../logging/log-adapters.js';
import { dataProperty } from '../../reflect/objects.js';
import { escapeAndCut, joinAndCut } from '../../redaction/safe-text.js';
import { MaskedCall } from '../../redaction/masked-call.js';
import type { Redaction } from '../../redaction/redaction.js';
import type { Copy } from '../../redaction/values/copy.js';
import { errorTextsOf } from '../../redaction/values/error-summary.js';
import { cleanStack } from './clean-stack.js';
import type { LoggableOptions } from './loggable-options.js';

const MAX_NAME_BYTES = 150;
const MAX_ARGS_BYTES = 1000;
const MAX_OUTCOME_BYTES = 750;
const MAX_TAG_BYTES = 64;

const LABELS = {
  called: 'Called',
  result: 'Result',
  finished: 'Finished',
  cancelled: 'Cancelled',
  slow: 'Slow',
  failed: 'Failed',
};
type Event = keyof typeof LABELS;

export function titleOf({ className, methodName }: Pick<Call, 'className' | 'methodName'>): string {
  return escapeAndCut(`${className}#${methodName}`, MAX_NAME_BYTES);
}

/** The log entries of one call. All show its arguments as they were when this object was made. */
export class CallEntries {
  private readonly masked: MaskedCall;
  private readonly args: readonly Copy[] | undefined;

  constructor(
    private readonly call: Call<LoggableOptions>,
    private readonly title: string,
    redaction: Redaction,
  ) {
    this.masked = new MaskedCall(redaction, call.args);
    if (call.options.args === false) this.masked.searchArguments();
    else this.args = this.masked.copyArguments();
  }

  called(): LogEntry {
    return this.call.options.structured ? this.structured('called') : { text: this.line('called') };
  }

  /** @param outcome missing unless the result is to be shown */
  ended(
    event: Exclude<Event, 'called' | 'failed'>,
    durationMs: number,
    outcome?: { result: unknown },
  ): LogEntry {
    const { masked } = this;
    const copy = outcome && masked.copyResult(outcome.result);
    if (this.call.options.structured) {
      return this.structured(event, { durationMs, ...(outcome && { result: masked.toJson(copy) }) });
    }
    const line = this.line(event, event === 'result' ? undefined : durationMs);
    return { text: outcome ? `${line} => ${escapeAndCut(masked.print(copy), MAX_OUTCOME_BYTES)}` : line };
  }

  failed(thrown: unknown, durationMs: number, withStack: boolean): LogEntry {
    const { options } = this.call;
    const error = this.masked.error(thrown);
    const whole = withStack ? this.masked.stack(thrown) : undefined;
    const stack = whole !== undefined && options.cleanStack ? cleanStack(whole) : whole;
    const failure = stack === undefined ? undefined : { name: error.name, message: error.message, stack };
    if (options.structured) return { ...this.structured('failed', { durationMs, error }), failure };
    const line = this.line('failed', options.on === 'end' ? durationMs : undefined);
    return { text: `${line} => ${joinAndCut(errorTextsOf(error), '; ', MAX_OUTCOME_BYTES)}`, failure };
  }

  private line(event: Event, durationMs?: number): string {
    const printed = this.args?.map((copy) => this.masked.print(copy));
    const args = printed ? joinAndCut(printed, ', ', MAX_ARGS_BYTES) : '...';
    const id = this.id();
    const tag = this.tag();
    const prefix = `${id === undefined ? '' : `[id=${id}] `}${tag === undefined ? '' : `[${tag}] `}`;
    const duration = durationMs === undefined ? '' : ` in ${durationMs} ms`;
    return `${prefix}${LABELS[event]}: ${this.title}(${args})${duration}`;
  }

  private structured(event: Event, outcome?: object): LogEntry {
    const { className, methodName } = this.call;
    const [id, tag] = [this.id(), this.tag()];
    const fields = {
      event,
      className,
      methodName,
      ...(id !== undefined && { id }),
      ...(tag !== undefined && { tag }),
      ...(this.args && { args: this.args.map((copy) => this.masked.toJson(copy)) }),
      ...outcome,
    };
    return { text: `${LABELS[event]}: ${this.title}`, fields };
  }

  private id(): string | undefined {
    const { target } = this.call;
    const id = types.isProxy(target) || !('id' in Object(target)) ? undefined : dataProperty(target, 'id');
    const isShown = typeof id === 'string' || typeof id === 'number' || typeof id === 'bigint';
    return isShown ? this.maskAndCut(String(id), MAX_TAG_BYTES - 'id='.length) : undefined;
  }

  private tag(): string | undefined {
    const tag = this.call.options.tag?.(this.call);
    return tag ? this.maskAndCut(String(tag), MAX_TAG_BYTES) : undefined;
  }

  private maskAndCut(text: string, maxBytes: number): string {
    return escapeAndCut(this.masked.text(text, maxBytes), maxBytes);
  }
}
