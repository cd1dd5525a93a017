import { Inject, Injectable } from '@nestjs/common';
import { withoutSignal } from '../../core.js';
import { describeThrown, isDeliberate } from '../../errors/thrown.js';
import { isFirstTime } from '../../logging/say-once.js';
import { isThenable } from '../../results/result-kind.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { WATCHES } from '../../transactions/boundary-watch.js';
import { AuditLog, NO_SINK, type PartialRecord } from './audit-log.js';
import type { AuditRecord, AuditSink } from './audit-sink.js';
import { BoundedWaits } from './bounded-waits.js';
import { SinkWork } from './sink-work.js';

/** Nest serves requests until after `onModuleDestroy`, so a store that closes there misses their records. */
const FAILED_AT_SHUTDOWN =
  "the write failed during the shutdown; close the sink's store no sooner than onApplicationShutdown";

/** A record that is not written yet: that of a call, or of one subscription to the call's result. */
export interface Draft {
  /** What is known when the call begins. An async resolver fills in `actor` later. */
  readonly start: PartialRecord;
  /** Emits the call's `audit-lost` event. */
  readonly emitLost: (error: unknown) => void;
  /** Resolves when an async resolver has answered, with its error if it failed. */
  actorKnown?: Promise<{ error: unknown } | undefined>;
  /** Set when the call has ended. */
  ending?: Ending;
  /** Whether the call has ended, and the record waits for the end of a transaction. */
  isPostponed?: boolean;
}

/** The fields of a record that are known only when the call has ended. */
export type Ending = Pick<AuditRecord, 'outcome' | 'error' | 'durationMs' | 'details' | 'transaction'>;

/** Gets each record to the sink, or reports it as lost. */
@Injectable()
export class AuditWriter {
  readonly log = new AuditLog();
  readonly sinkWork = new SinkWork();
  /** The calls that have not ended, each with the function that ends the shutdown's wait for its record. */
  private readonly running = new Map<Draft, () => void>();
  private readonly actorWaits = new BoundedWaits('The actor resolver');
  private readonly sinkWaits = new BoundedWaits('The AuditSink');
  private readonly closing: AppClosing;

  /** @param appClosing missing for an auditor that no app has made, as in a unit test */
  constructor(@Inject(AppClosing) private readonly appClosing?: AppClosing) {
    this.closing = appClosing ?? new AppClosing();
  }

  /** Makes the shutdown wait for this record. */
  expect(draft: Draft): void {
    if (!this.running.has(draft)) this.running.set(draft, this.delayShutdown(draft));
  }

  /** For a result that was garbage-collected before its work ended, such as a generator that was dropped half read. */
  reportDropped(draft: Draft): void {
    if (this.running.has(draft)) this.reportLost(draft, undefined, 'the result was dropped before it ended');
    this.forget(draft);
  }

  /** Undoes `expect`, for a call whose work has not begun and may never. */
  forget(draft: Draft): void {
    this.running.get(draft)?.();
    this.running.delete(draft);
  }

  /** Makes the shutdown wait for the record of a call that has ended, until `write` is called for it. */
  postpone(draft: Draft, ending: Ending): void {
    draft.ending = ending;
    draft.isPostponed = true;
    this.expect(draft);
  }

  /** Returns a promise only if the sink or the actor has to be waited for. */
  write(draft: Draft, ending: Ending, sink: AuditSink | undefined): Promise<unknown> | undefined {
    draft.ending = ending;
    draft.isPostponed = false;
    try {
      const written = draft.actorKnown
        ? this.sendWithActor(draft, ending, sink)
        : this.send(draft, ending, sink);
      if (!written) return undefined;
      // A shutdown that is waiting for the call goes on to wait for its write.
      const release = this.running.get(draft) ?? this.delayShutdown(draft);
      this.running.delete(draft);
      written.then(release, release);
      return this.closing.bound(written);
    } finally {
      this.forget(draft);
    }
  }

  /** Waits for calls and writes. An app reports the unfinished ones after its last hook. Without an app, this method does. */
  drain(): Promise<void> {
    return this.appClosing ? this.appClosing.drain() : this.closing.finish(false);
  }

  private delayShutdown(draft: Draft): () => void {
    let isOverdue = false;
    return this.closing.waitFor({
      hurry: () => {
        isOverdue = true;
        // A record that waits for its actor then goes to the sink without one.
        this.actorWaits.giveUp();
      },
      abandon: () => {
        this.reportLost(draft, draft.ending, `${unfinishedPartOf(draft)} at shutdown`);
        this.running.delete(draft);
        // The timer of a write that hangs would keep the process alive.
        if (isOverdue && draft.ending) this.sinkWaits.giveUp();
      },
    });
  }

  /** The record is written even if its actor could not be found. */
  private async sendWithActor(draft: Draft, ending: Ending, sink: AuditSink | undefined): Promise<void> {
    let failure: { error: unknown } | undefined;
    try {
      this.actorWaits.throwIfFull();
      failure = await this.actorWaits.add(draft.actorKnown!);
    } catch (error) {
      failure = { error };
    }
    await this.send(draft, ending, sink);
    if (failure) throwAsCallbackFailure(failure.error);
  }

  private send(draft: Draft, ending: Ending, sink: AuditSink | undefined): Promise<unknown> | undefined {
    let reason = 'too many writes are pending';
    const fail = (error: unknown): never => {
      this.reportLost(draft, ending, reason, error);
      return throwAsCallbackFailure(error);
    };
    try {
      this.sinkWaits.throwIfFull();
      reason = this.closing.hasBegun ? FAILED_AT_SHUTDOWN : 'the write failed or did not end in time';
      const record = recordOf(draft.start, ending);
      if (!sink && !this.log.printsRecords) {
        // The log warns of this set-up once, and not for each record.
        draft.emitLost(new Error(`Audit record not written (${NO_SINK})`));
      }
      const write = (): Promise<unknown> | undefined => {
        if (!sink && !this.log.write(record)) this.reportLost(draft, ending, 'the logger threw');
        const written = sink?.write(record);
        // A lazy query starts when `Promise.resolve` takes it, so that too is done outside the time limit.
        return isThenable(written) ? this.sinkWaits.add(Promise.resolve(written)).catch(fail) : undefined;
      };
      const { sinkWork } = this;
      return unseenByAdvice(() => (sink ? sinkWork.run(write) : sinkWork.runOnStack(write)));
    } catch (error) {
      return fail(error);
    }
  }

  /** Logs a lost record and emits its event. Only once: a write that the shutdown gave up on may still fail later. */
  private reportLost(
    draft: Draft,
    ending: Ending | undefined,
    reason: string,
    error: unknown = new Error(`Audit record not written (${reason})`),
  ): void {
    if (!isFirstTime(draft, 'lost')) return;
    this.log.reportLost({ ...draft.start, ...ending }, reason);
    draft.emitLost(error);
  }
}

/**
 * Runs the sink or the actor resolver: outside any time limit, and with transactions that no advice takes for the method's.
 * It stays in the transaction in force, which an `atomic` record goes into.
 */
export function unseenByAdvice<Result>(work: () => Result): Result {
  return withoutSignal(() => WATCHES.leave(work));
}

function unfinishedPartOf({ ending, isPostponed }: Draft): string {
  if (isPostponed) return 'its transaction had not ended';
  return ending ? 'the write had not ended' : 'the call was still running';
}

/** Lists each field: to spread two objects into one takes V8 longer than all the rest of the write. */
function recordOf(start: PartialRecord, ending: Ending): AuditRecord {
  const { outcome, error, durationMs, details, transaction } = ending;
  const { version, at, className, methodName, action, actor, args } = start;
  const record: AuditRecord = error
    ? { version, at, className, methodName, action, actor, args, outcome, error, durationMs }
    : { version, at, className, methodName, action, actor, args, outcome, durationMs };
  if (details !== undefined) record.details = details;
  if (transaction) record.transaction = transaction;
  return record;
}

/** Wraps an error such as an `HttpException`, which would reach the caller unchanged and look like the method's own. */
function throwAsCallbackFailure(error: unknown): never {
  throw isDeliberate(error)
    ? new Error(`The write failed with ${describeThrown(error)}`, { cause: error })
    : error;
}
