import { defer, tap, type Observable } from 'rxjs';
import { captureContext } from '../../async/capture-context.js';
import { currentSignalScope, SignalScope } from '../../context/signal.js';
import type { Call } from '../../core.js';
import type { AdvisedMethod, Step } from '../../engine/layer.js';
import { withObservableMembers } from '../../results/observables.js';
import { kindOf } from '../../results/result-kind.js';
import { watchBoundaries, type SeenBoundary } from '../../transactions/boundary-watch.js';
import { areTransactionsFollowed } from '../../transactions/following-apps.js';
import type { Transaction } from '../../transactions/transaction.js';

const COMMIT_GRACE_MS = 5000;
/** For the advice between the limit and a method that has committed. It is longer than a built-in waits for its store. */
const ADVICE_GRACE_MS = 10_000;

/** The signal scope for one run under a time limit. */
export function scopeFor(call: Call): SignalScope {
  return areTransactionsFollowed() ? new CommitAwareScope(call) : new SignalScope();
}

/**
 * The scope of a time limit in an app that follows transactions. A timeout tells the caller that nothing was saved, so
 * the limit waits for a commit of its method that has begun, and for the advice that then finishes the call.
 */
export class CommitAwareScope extends SignalScope {
  private readonly watch = watchBoundaries((boundary) => this.note(boundary));
  /** The method's transactions whose boundaries have not returned. */
  private readonly running = new Set<Transaction>();
  private hasCommitted = false;
  private hasMethodSucceeded = false;
  /** Set while the limit has run out, and the timeout is put off. */
  private timeOut: (() => void) | undefined;
  private timer: NodeJS.Timeout | undefined;
  private target: object | undefined;
  private readonly methodName: string;

  constructor(call: Call) {
    super(call);
    this.target = call.target;
    this.methodName = call.methodName;
  }

  /** The nearest time limit from this scope outwards, and the others on the same method. */
  static nearest(scope: SignalScope | undefined): CommitAwareScope[] {
    const limits: CommitAwareScope[] = [];
    for (; scope; scope = scope.nextOfKind) {
      if (!(scope instanceof CommitAwareScope) || scope.hasEnded) continue;
      if (limits[0] && !scope.isOn(limits[0].target, limits[0].methodName)) break;
      limits.push(scope);
    }
    return limits;
  }

  isOn(target: unknown, methodName: string): boolean {
    return this.target === target && this.methodName === methodName;
  }

  override run<Result>(work: () => Result): Result {
    return super.run(() => this.watch.run(work));
  }

  override finish(): void {
    this.endGrace();
    this.target = undefined;
    this.watch.finish();
    super.finish();
  }

  /** For when the limit has run out. Calls `timeOut` now, or later if a commit is under way, or never if the call ends first. */
  afterGrace(timeOut: () => void): void {
    if (!this.isCommitting && !this.isOnlyAdviceLeft) return timeOut();
    const inContext = captureContext();
    this.timeOut = (): void => inContext(timeOut);
    if (!this.isCommitting) return this.review();
    for (const { endWork } of this.running) endWork.hurry();
    this.timer = setTimeout(() => this.giveUpOnCommits(), COMMIT_GRACE_MS);
  }

  onMethodStarted(): void {
    this.hasMethodSucceeded = false;
    this.endGrace()?.();
  }

  onMethodSucceeded(): void {
    this.hasMethodSucceeded = true;
  }

  /** With a further transaction that is still at work, the call cannot succeed: that one has to roll back. */
  private get isCommitting(): boolean {
    return this.running.size > 0 && [...this.running].every(({ hasCommitBegun }) => hasCommitBegun);
  }

  private get isOnlyAdviceLeft(): boolean {
    return this.hasCommitted && this.hasMethodSucceeded;
  }

  private note({ transaction, nesting, scope }: SeenBoundary): void {
    if (this.isOnlyAdviceLeft || !CommitAwareScope.nearest(scope).includes(this)) return;
    // The grace is not for new work.
    this.endGrace()?.();
    if (nesting !== 'new') return;
    this.running.add(transaction);
    transaction.endWork.whenDone(() => {
      this.running.delete(transaction);
      this.hasCommitted ||= transaction.end === 'committed';
      // A method that only returns its boundary's result has settled by the next turn of the event loop.
      if (this.timeOut && this.running.size === 0) setImmediate(() => this.review());
    });
  }

  /** For when the limit has run out, and all boundaries have returned. */
  private review(): void {
    if (!this.timeOut || !this.isOnlyAdviceLeft) return this.endGrace()?.();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.endGrace()?.(), ADVICE_GRACE_MS);
  }

  /** A boundary whose commit has been answered returns soon by itself. */
  private giveUpOnCommits(): void {
    if ([...this.running].every(({ end }) => end === 'committed')) return;
    for (const transaction of this.running) transaction.giveUp();
    this.endGrace()?.();
  }

  /** Gives the timeout that was put off, if there is one. */
  private endGrace(): (() => void) | undefined {
    const { timeOut } = this;
    this.timeOut = undefined;
    clearTimeout(this.timer);
    return timeOut;
  }
}

/** Wraps the last step of a chain, to tell the method's time limits when only advice is left to run. */
export function reportingToLimits(callMethod: Step, { detachedFrom, methodName }: AdvisedMethod): Step {
  /** Returns the function to call when the method has succeeded. */
  const start = (receiver: unknown): (() => void) => {
    const limits = CommitAwareScope.nearest(currentSignalScope()).filter((limit) =>
      limit.isOn(detachedFrom ?? receiver, methodName),
    );
    for (const limit of limits) limit.onMethodStarted();
    return () => limits.forEach((limit) => limit.onMethodSucceeded());
  };
  const callAndReport: Step = (receiver, args) => {
    const succeed = start(receiver);
    const result = callMethod(receiver, args);
    const kind = kindOf(result);
    if (kind === 'value') succeed();
    // The failure reaches the caller through `result`.
    if (kind === 'promise') Promise.resolve(result).then(succeed, () => undefined);
    if (kind !== 'observable') return result;
    const source = result as Observable<unknown>;
    return withObservableMembers(
      source,
      defer(() => source.pipe(tap({ complete: start(receiver) }))),
    );
  };
  return (receiver, args) => (areTransactionsFollowed() ? callAndReport : callMethod)(receiver, args);
}
