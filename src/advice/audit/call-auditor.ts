import { Injectable, Logger, type OnApplicationShutdown, type OnModuleDestroy } from '@nestjs/common';
import { createAdvisor, type Advice, type Call, type Site } from '../../core.js';
import { checkOptions } from '../../errors/check-options.js';
import { describeThrown, isDeliberate } from '../../errors/thrown.js';
import { aFunction, aName, withMethods, type Rules } from '../../support/option-rules.js';
import { isThenable } from '../../support/result-kind.js';
import { escapeControls } from '../../support/safe-text.js';
import { summarise } from '../shared/error-summary.js';
import { print } from '../shared/print.js';
import { Redaction, REDACTION_RULES, type RedactionOptions } from '../shared/redaction.js';
import { placeOf } from '../shared/sites.js';
import type { Limits } from '../shared/snapshot.js';
import { AuditSink, type AuditRecord, type Json } from './audit-sink.js';
import { toJson } from './to-json.js';

/** Options of `@Auditable`. */
export interface AuditableOptions extends RedactionOptions {
  /** What the call means to a reader of the trail. The default is `Class#method`. */
  action?: string;
  /** Says who is acting. It is asked when the call begins, and may return a promise. */
  actor?: (call: Call) => unknown;
}

const RULES: Rules<AuditableOptions> = { ...REDACTION_RULES, action: aName, actor: aFunction };
const LIMITS: Limits = { depth: 10, items: 1000, stringLength: 10_000, total: 100_000 };

interface Begun {
  readonly at: string;
  readonly startedAt: number;
  readonly args: Json[];
  actor: Json;
  /** Settles, with what it threw if it failed, once an async resolver has filled in `actor`. */
  actorKnown?: Promise<{ error: unknown } | undefined>;
  ending?: Pick<AuditRecord, 'outcome' | 'error'>;
}

type AuditedCall = Call<AuditableOptions, Begun, Redaction>;

/** The advice behind `@Auditable`. */
@Injectable()
export class CallAuditor
  implements Advice<AuditableOptions, Begun, Redaction>, OnModuleDestroy, OnApplicationShutdown
{
  private readonly logger = new Logger('Audit');
  private readonly writes = new Set<Promise<unknown>>();

  static inject(): { token: typeof AuditSink; optional: true }[] {
    return [{ token: AuditSink, optional: true }];
  }

  prepare(site: Site<AuditableOptions>): Redaction {
    checkOptions(site.options, RULES);
    checkOptions(
      { AuditSink: site.injected[0] },
      { AuditSink: withMethods('a provider with a write method', 'write') },
    );
    return new Redaction(site, LIMITS);
  }

  before(call: AuditedCall): void {
    const args = call.prepared.args(call.args).map(toJson);
    const begun: Begun = (call.state = {
      at: new Date().toISOString(),
      startedAt: performance.now(),
      args,
      actor: null,
    });
    const keep = (actor: unknown): undefined => void (begun.actor = toJson(call.prepared.value(actor, [])));
    const actor = call.options.actor?.(call);
    if (isThenable(actor)) {
      begun.actorKnown = Promise.resolve(actor).then(keep, (error: unknown) => ({ error }));
    } else keep(actor);
  }

  after(call: AuditedCall): void {
    call.state.ending = { outcome: 'success' };
  }

  afterThrowing(call: AuditedCall, thrown: unknown): void {
    const { prepared: redaction, args } = call;
    const error = summarise(thrown, redaction.cleanerFor(args)) ?? {
      name: 'NonError',
      message: print(redaction.value(thrown, args)),
    };
    call.state.ending = { outcome: 'failure', error };
  }

  afterFinally(call: AuditedCall): Promise<unknown> | undefined {
    const { at, startedAt, args, actorKnown, ending = { outcome: 'cancelled' } } = call.state;
    // Another subscription to the same Observable has an ending of its own.
    call.state.ending = undefined;
    const { className, methodName, options } = call;
    const rest = { args, ...ending, durationMs: Math.round((performance.now() - startedAt) * 1000) / 1000 };
    const action = options.action ?? placeOf(call);
    const write = (): unknown =>
      this.write(call, { version: 1, at, className, methodName, action, actor: call.state.actor, ...rest });
    const written = actorKnown ? writeOnceKnown(actorKnown, write) : write();
    return isThenable(written) ? this.track(Promise.resolve(written).catch(failAsCallback)) : undefined;
  }

  /** Waits for the writes in flight. */
  async onModuleDestroy(): Promise<void> {
    while (this.writes.size > 0) await Promise.allSettled(this.writes);
  }

  /** Waits for those that shutdown hooks began. */
  onApplicationShutdown(): Promise<void> {
    return this.onModuleDestroy();
  }

  private write(call: AuditedCall, record: AuditRecord): unknown {
    const sink = call.injected[0] as AuditSink | undefined;
    try {
      return sink ? sink.write(record) : this.logger.log(escapeControls(JSON.stringify(record)));
    } catch (error) {
      return failAsCallback(error);
    }
  }

  private track(write: Promise<unknown>): Promise<unknown> {
    const tracked = write.finally(() => this.writes.delete(tracked));
    this.writes.add(tracked);
    return tracked;
  }
}

/** The record is written even if its actor could not be found. */
async function writeOnceKnown(
  actorKnown: NonNullable<Begun['actorKnown']>,
  write: () => unknown,
): Promise<void> {
  const failure = await actorKnown;
  await write();
  if (failure) throw failure.error;
}

/** An `HttpException` would leave a hook as it is, and be taken for the method's own answer. */
function failAsCallback(error: unknown): never {
  throw isDeliberate(error)
    ? new Error(`The write failed with ${describeThrown(error)}`, { cause: error })
    : error;
}

/** Writes one record for each call to the app's `AuditSink`: who did what, with which arguments, and how it ended. */
export const Auditable = createAdvisor(CallAuditor);
