import {
  Inject,
  Injectable,
  Optional,
  type OnApplicationShutdown,
  type OnModuleDestroy,
} from '@nestjs/common';
import { dropIfPromise } from '../../async/refuse-promise.js';
import {
  AdviceUsageError,
  outsideTransaction,
  type Advice,
  type AroundCall,
  type Call,
  type Site,
} from '../../core.js';
import { reportLate } from '../../engine/failure.js';
import { warnOnce } from '../../logging/say-once.js';
import { checkOptions } from '../../options/check-options.js';
import {
  aBoolean,
  aFunction,
  aName,
  aSyncFunction,
  withMethods,
  type Rules,
} from '../../options/option-rules.js';
import { isThenable } from '../../results/result-kind.js';
import { millisecondsSince } from '../../time/clock.js';
import { MaskedCall, maskedJson } from '../../redaction/masked-call.js';
import { Redaction, REDACTION_RULES, type RedactionOptions } from '../../redaction/redaction.js';
import { captureContext } from '../../async/capture-context.js';
import { logOptionFailure } from '../../errors/option-failures.js';
import { areTransactionsFollowed } from '../../transactions/following-apps.js';
import { fullNameOf } from '../../options/method-checks.js';
import type { Limits } from '../../redaction/values/copy.js';
import { toWellFormed, type Json } from '../../redaction/values/show-copy.js';
import { AuditSink, type AuditRecord } from './audit-sink.js';
import { unseenByAdvice, AuditWriter, type Draft, type Ending } from './audit-writer.js';
import { CallTransactions } from './call-transactions.js';

/** Options of `@Auditable`. */
export interface AuditableOptions extends RedactionOptions {
  /** What the call means to a reader of the trail. The default is `Class#method`. */
  action?: string;
  /** Says who is acting. It is asked when the call begins, and may return a promise. */
  actor?: (call: Call) => unknown;
  /** Gives the record's `details`, such as the id of a new row. It runs when the call ends, and is masked as `args` is. */
  details?(call: Call, end: { result?: unknown; error?: unknown }): unknown;
  /** Writes a success inside the transaction in force, so that a sink on its connection commits the record with the change. */
  atomic?: boolean;
}

const RULES: Rules<AuditableOptions> = {
  ...REDACTION_RULES,
  action: aName,
  actor: aFunction,
  details: aSyncFunction,
  atomic: aBoolean,
};
const LIMITS: Limits = { depth: 10, items: 1000, stringLength: 10_000, total: 100_000 };

/** A draft, with what the hooks note as the call goes on. */
interface AuditState extends Draft {
  readonly startedAt: number;
  readonly masked: MaskedCall;
  outcome: AuditRecord['outcome'];
  error: AuditRecord['error'];
  details: Json | undefined;
  /** Missing unless transactions are followed. */
  transactions: CallTransactions | undefined;
}

interface Prepared extends Pick<AuditRecord, 'className' | 'methodName' | 'action'> {
  readonly redaction: Redaction;
}

type AuditedCall = Call<AuditableOptions, AuditState, Prepared>;

/** The calls that the sink is making, each with the function that notes its end. */
const sinkCalls = new WeakMap<AuditedCall, () => void>();

/** The advice behind `@Auditable`. */
@Injectable()
export class CallAuditor
  implements Advice<AuditableOptions, AuditState, Prepared>, OnModuleDestroy, OnApplicationShutdown
{
  static readonly followsQueries = true;

  /** Nest replaces this with the app's writer. An auditor that was made with `new` keeps it. */
  @Optional() @Inject(AuditWriter) private readonly writer: AuditWriter = new AuditWriter();

  static inject(): { token: typeof AuditSink; optional: true }[] {
    return [{ token: AuditSink, optional: true }];
  }

  prepare(site: Site<AuditableOptions>): Prepared {
    checkOptions(site.options, RULES);
    checkOptions(
      { AuditSink: site.injected[0] },
      { AuditSink: withMethods('a provider with a write method', 'write') },
    );
    this.writer.log.hasMethodWithoutSink ||= !site.injected[0];
    return {
      className: toWellFormed(site.className),
      methodName: toWellFormed(site.methodName),
      action: toWellFormed(site.options.action ?? fullNameOf(site)),
      redaction: new Redaction(site, LIMITS),
    };
  }

  /** A call that the sink makes gets no state, and the other hooks let it pass. */
  before(call: AuditedCall): void {
    const leaveSinkWork = this.writer.sinkWork.join();
    if (leaveSinkWork) return void sinkCalls.set(call, leaveSinkWork);
    const { options } = call;
    const { className, methodName, action } = call.prepared;
    const masked = new MaskedCall(call.prepared.redaction, call.args);
    const start: Draft['start'] = {
      version: 1,
      at: new Date().toISOString(),
      className,
      methodName,
      action,
      actor: null,
      args: masked.copyArguments().map((copy) => masked.toJson(copy)),
    };
    const state: AuditState = (call.state = {
      start,
      emitLost: lossEmitter(call.emit),
      masked,
      startedAt: performance.now(),
      outcome: 'cancelled',
      error: undefined,
      details: undefined,
      transactions: areTransactionsFollowed() ? new CallTransactions() : undefined,
    });
    if (!options.actor) return;
    // Masked by itself, or an argument such as `credentials: { user }` would get the actor's name masked too.
    const keepActor = (actor: unknown): undefined =>
      void (start.actor = maskedJson(actor, call.prepared.redaction));
    // A call that outlives its time limit still needs its actor.
    unseenByAdvice(() => {
      const actor = options.actor!(call);
      if (isThenable(actor)) {
        state.actorKnown = Promise.resolve(actor)
          .then(keepActor)
          .catch((error: unknown) => ({ error }));
      } else keepActor(actor);
    });
  }

  around(call: AroundCall<AuditableOptions, AuditState, Prepared>): unknown {
    return call.state ? proceedExpectingRecord(this.writer, call) : call.proceed();
  }

  after(call: AuditedCall, result: unknown): void {
    if (!call.state) return;
    call.state.outcome = 'success';
    if (call.options.details) call.state.details = detailsOf(call, { result });
  }

  afterThrowing(call: AuditedCall, thrown: unknown): void {
    const { state } = call;
    if (!state) return;
    state.outcome = 'failure';
    state.error = state.masked.error(thrown);
    if (call.options.details) state.details = detailsOf(call, { error: thrown });
  }

  afterFinally(call: AuditedCall): Promise<unknown> | undefined {
    const { state, options } = call;
    if (!state) {
      sinkCalls.get(call)?.();
      return void sinkCalls.delete(call);
    }
    const { outcome, transactions } = state;
    const ending: Ending = {
      outcome,
      error: state.error,
      durationMs: millisecondsSince(state.startedAt),
      details: outcome === 'cancelled' && options.details ? detailsOf(call, {}) : state.details,
    };
    // Reset, because a later subscription that is closed before it starts reuses this state.
    state.outcome = 'cancelled';
    state.error = state.details = undefined;
    transactions?.watch.finish();

    const sink = call.injected[0] as AuditSink | undefined;
    const isAtomic = options.atomic && outcome === 'success' && isInTransactionOrWarns(call);
    if (isAtomic || !transactions?.hasAny) return this.writer.write(state, ending, sink);
    // Until its transactions have ended, the sink would have to wait for a second connection.
    this.writer.postpone(state, ending);
    const write = (): Promise<unknown> | undefined =>
      this.writer.write(state, { ...ending, transaction: transactions.endFor(outcome) }, sink);
    return transactions.afterAll(() => withFailureReported(call, write));
  }

  /** Waits for the calls and writes under way. */
  onModuleDestroy(): Promise<void> {
    return this.writer.drain();
  }

  /** Waits for the calls and writes that shutdown hooks began. */
  onApplicationShutdown(): Promise<void> {
    return this.onModuleDestroy();
  }
}

/** For an `atomic` call, whose record goes into the transaction in force. */
function isInTransactionOrWarns(call: AuditedCall): boolean {
  const { transactions } = call.state;
  if (transactions?.isInOpenTransaction) return true;
  const fix = transactions
    ? 'Put it below the decorator that begins the transaction, or call the method inside one.'
    : 'Set transactions: true in AdvisorModule.forRoot.';
  warnOnce(
    call.prepared,
    `Auditable on ${fullNameOf(call)} is atomic, but no followed transaction was in force. ${fix}`,
  );
  return false;
}

/** For a write after a transaction. It must not fail the call, whose work may have been committed. */
function withFailureReported(
  call: Call,
  write: () => Promise<unknown> | undefined,
): Promise<unknown> | undefined {
  const report = (error: unknown): undefined => void reportLate(call, 'afterFinally', error);
  try {
    return outsideTransaction(write)?.catch(report);
  } catch (error) {
    return report(error);
  }
}

/** A failure is only logged, since the record matters more than its details. */
function detailsOf(call: AuditedCall, end: { result?: unknown; error?: unknown }): Json | undefined {
  const { masked } = call.state;
  try {
    const details = call.options.details!(call, end);
    if (!isThenable(details)) return details === undefined ? undefined : masked.toJson(masked.copy(details));
    dropIfPromise(details);
    throw new AdviceUsageError('It returned a promise. Return the details themselves.');
  } catch (thrown) {
    return logOptionFailure('details', 'Auditable', call, thrown);
  }
}

/** Emits in the call's async context, also when it is the shutdown that finds the record lost. */
function lossEmitter(emit: Call['emit']): Draft['emitLost'] {
  const inCallContext = captureContext();
  return (error) => inCallContext(() => emit('audit-lost', { error }));
}

/** A generator that is dropped half read never ends, and its record must not be expected for ever. */
const dropped = new FinalizationRegistry<{ writer: AuditWriter; draft: WeakRef<Draft> }>((held) => {
  const draft = held.draft.deref();
  if (draft) held.writer.reportDropped(draft);
});

function enterWatch<Result>(work: () => Result, { transactions }: AuditState): Result {
  return transactions!.watch.run(work);
}

/** Runs the method, and has the writer expect a record once the work begins. A lazy result may never begin. */
function proceedExpectingRecord(
  writer: AuditWriter,
  call: AroundCall<AuditableOptions, AuditState, Prepared>,
): unknown {
  writer.expect(call.state);
  return call.proceedTracked({
    enter: call.state.transactions && enterWatch,
    onLazy: (draft) => writer.forget(draft),
    onRun(draftAtCall, isFirst) {
      const draft = { ...draftAtCall };
      // The first run may only wait for work that the method's body has begun.
      draft.transactions &&= isFirst ? draft.transactions.noteCaller() : new CallTransactions();
      writer.expect(draft);
      if (isFirst) dropped.register(call, { writer, draft: new WeakRef(draft) });
      return draft;
    },
  });
}
