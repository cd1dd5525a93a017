import { describeThrown, isDeliberate } from '../../errors/thrown.js';
import { getOrAdd } from '../../reflect/objects.js';
import { isThenable } from '../../results/result-kind.js';
import { ShutdownBudget } from '../../module/shutdown/shutdown-budget.js';
import { withoutSignal } from '../../context/signal.js';
import { AuditLog, type PartialRecord } from './audit-log.js';
import type { AuditRecord, AuditSink } from './audit-sink.js';
import { BoundedWaits } from './bounded-waits.js';

/** One record to be: that of a call, or of one subscription to its result. */
export interface Draft {
  /** What is known when the call begins. An async resolver fills in `actor` later. */
  readonly start: PartialRecord;
  /** Settles, with what it threw if it failed, once an async resolver has answered. */
  actorKnown?: Promise<{ error: unknown } | undefined>;
  isReported?: boolean;
}

export type Ending = Pick<AuditRecord, 'outcome' | 'error' | 'durationMs'>;

const writers = new WeakMap<object, AuditWriter>();

/** Gets each record to the sink, or reports it as lost. */
export class AuditWriter {
  readonly log = new AuditLog();
  readonly shutdown = new ShutdownBudget();
  private readonly running = new Set<Draft>();
  private readonly actorWaits = new BoundedWaits('The actor resolver');
  private readonly sinkWaits = new BoundedWaits('The AuditSink');
  private writing = 0;
  private readonly idleListeners: (() => void)[] = [];

  /** How the library's module reaches an auditor's writer, which is no part of that public class. */
  static of(auditor: object): AuditWriter {
    return getOrAdd(writers, auditor, () => new AuditWriter());
  }

  /** Makes the shutdown wait for this record. */
  expect(draft: Draft): void {
    this.running.add(draft);
  }

  forget(draft: Draft): void {
    this.running.delete(draft);
    this.notifyIfIdle();
  }

  /** Returns a promise only if the sink or the actor has to be waited for. */
  write(draft: Draft, ending: Ending, sink: AuditSink | undefined): Promise<unknown> | undefined {
    try {
      const written = draft.actorKnown
        ? this.sendWithActor(draft, ending, sink)
        : this.send(draft, ending, sink);
      return written && this.track(written);
    } finally {
      this.forget(draft);
    }
  }

  /** Waits for calls and writes while the shutdown has time left, and then reports them. */
  async drain(): Promise<void> {
    if (await this.becomesIdle()) return;
    for (const draft of this.running) this.report(draft, undefined, 'the call was still running at shutdown');
    this.running.clear();
    // These records still go to the sink, with no actor.
    this.actorWaits.giveUp();
    if (await this.becomesIdle()) return;
    this.sinkWaits.giveUp();
    await this.becomesIdle();
  }

  /** The record is written even if its actor could not be found. */
  private async sendWithActor(draft: Draft, ending: Ending, sink: AuditSink | undefined): Promise<void> {
    let failure: { error: unknown } | undefined;
    try {
      this.actorWaits.requireRoom();
      failure = await this.actorWaits.add(draft.actorKnown!);
    } catch (error) {
      failure = { error };
    }
    await this.send(draft, ending, sink);
    if (failure) failAsCallback(failure.error);
  }

  private send(draft: Draft, ending: Ending, sink: AuditSink | undefined): Promise<unknown> | undefined {
    let reason = 'too many writes are pending';
    const fail = (error: unknown): never => {
      this.report(draft, ending, reason);
      return failAsCallback(error);
    };
    try {
      this.sinkWaits.requireRoom();
      reason = 'the write failed or did not end in time';
      const record = recordOf(draft.start, ending);
      return withoutSignal(() => {
        const written = (sink ?? this.log).write(record);
        // A lazy query starts when it is adopted, so that too is done outside the time limit.
        return isThenable(written) ? this.sinkWaits.add(Promise.resolve(written)).catch(fail) : undefined;
      });
    } catch (error) {
      return fail(error);
    }
  }

  private track(written: Promise<unknown>): Promise<unknown> {
    this.writing++;
    const done = (): void => (this.writing--, this.notifyIfIdle());
    written.then(done, done);
    // The caller may be a shutdown hook, so its wait is the shutdown's.
    return this.shutdown.hasBegun ? this.shutdown.wait(written) : written;
  }

  private report(draft: Draft, ending: Ending | undefined, reason: string): void {
    if (draft.isReported) return;
    draft.isReported = true;
    this.log.reportLost({ ...draft.start, ...ending }, reason);
  }

  private get isIdle(): boolean {
    return this.running.size === 0 && this.writing === 0;
  }

  private notifyIfIdle(): void {
    if (this.idleListeners.length === 0 || !this.isIdle) return;
    for (const listener of this.idleListeners.splice(0)) listener();
  }

  private async becomesIdle(): Promise<boolean> {
    do {
      const idle = new Promise<void>((resolve) => this.idleListeners.push(resolve));
      this.notifyIfIdle();
      if (!(await this.shutdown.wait(idle))) return false;
    } while (!this.isIdle);
    return true;
  }
}

/** Spelt out: to spread two objects into one takes V8 longer than all the rest of the write. */
function recordOf(start: PartialRecord, { outcome, error, durationMs }: Ending): AuditRecord {
  const { version, at, className, methodName, action, actor, args } = start;
  return error
    ? { version, at, className, methodName, action, actor, args, outcome, error, durationMs }
    : { version, at, className, methodName, action, actor, args, outcome, durationMs };
}

/** An `HttpException` would leave a hook as it is, and be taken for the method's own answer. */
function failAsCallback(error: unknown): never {
  throw isDeliberate(error)
    ? new Error(`The write failed with ${describeThrown(error)}`, { cause: error })
    : error;
}
