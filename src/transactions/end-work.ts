import { stayInContext, type Enter } from '../async/capture-context.js';
import { Hold, HoldKind } from '../context/holds.js';
import { withoutSignal } from '../context/signal.js';
import { logFailure } from '../errors/log-failure.js';
import { describeThrown } from '../errors/thrown.js';
import { LogWriter } from '../logging/log-writer.js';
import { isThenable } from '../results/result-kind.js';
import { beginSpan } from '../time/spans.js';
import { TIMED_OUT, WaitGroup, within } from '../time/within.js';
import type { FollowingApp } from './following-apps.js';

/**
 * The order of the work after a transaction. The next holder of a lock must not read an entry that is yet to be evicted,
 * and the app's work may want one of the locks.
 */
export type Stage = 'evictions' | 'locks' | 'work';
type Work = () => unknown;
type Queue = Record<Stage, Work[]>;

const MAX_WAIT_MS = 5000;
const OVERDUE = `Work after a transaction took over ${MAX_WAIT_MS} ms. It goes on, but its caller no longer waits for it.`;

/** Each piece of work runs inside one of these. Its subject makes the boundary stop waiting for that piece. */
const AWAITED_WORK = new HoldKind<Hold<() => void>>(true);

/**
 * For a call that queues for a lock or a slot. If the call is work after a transaction, and `held` was taken around
 * that transaction's boundary, then the holder is waiting for the call, and has to go on without it.
 */
export function stopAwaitingThisWork(held: Hold): void {
  for (const work of AWAITED_WORK.all()) {
    let { outer } = work;
    while (outer && outer !== held) outer = outer.outer;
    if (outer) work.subject!();
  }
}

/** The work that waits for the end of one transaction. */
export class EndWork {
  /** The context of the boundary's caller. In the transaction's own, the app's ORM would still use the dead connection. */
  private inContext: Enter = stayInContext;
  private openBoundaries = 0;
  private onDone: (() => void)[] | undefined = [];
  private queue: Queue | undefined;
  private hasStarted = false;
  private endShutdownWait: (() => void) | undefined;
  private isAppWorkAwaited = true;
  /** Lets the boundary return. It is set once only the app's work is left. */
  private stopWaiting: (() => void) | undefined;

  constructor(private readonly app: FollowingApp) {}

  /** Work that comes after the end starts at once. */
  add(stage: Stage, work: Work): void {
    if (this.hasStarted) return startNow(work, this.app);
    (this.queue ??= { evictions: [], locks: [], work: [] })[stage].push(work);
    if (stage === 'work') {
      this.endShutdownWait ??= delayShutdown(this.app, 'a transaction that has work to do after its end');
    }
  }

  /** Keeps the work waiting until this boundary calls `release`. The outermost boundary is the last to call either. */
  holdBack(inCallerContext: Enter): void {
    this.openBoundaries++;
    this.inContext = inCallerContext;
  }

  /** Runs the work, unless another boundary holds it back. Returns a promise, which never rejects, if there is any. */
  release(): Promise<void> | undefined {
    if (--this.openBoundaries > 0) return undefined;
    const { queue, inContext } = this;
    this.hasStarted = true;
    this.queue = undefined;
    this.inContext = stayInContext;
    const done = queue
      ? inContext(() => this.runAndWait(queue)).then(() => this.noteDone())
      : this.noteDone();
    // From here on, the shutdown waits for each piece of work.
    this.endShutdownWait?.();
    this.endShutdownWait = undefined;
    return done;
  }

  /** Calls the listener when the boundary stops waiting for the work and is about to return, or now if it has. */
  whenDone(listener: () => void): void {
    if (this.onDone) this.onDone.push(listener);
    else listener();
  }

  /** For a commit that has not been answered. It may still happen, so the locks stay, and `release` evicts again. */
  runBeforeAnswer(): void {
    const { queue } = this;
    if (!queue) return;
    void this.inContext(() => this.runAndWait({ ...queue, locks: [], work: queue.work.splice(0) }));
  }

  /** The boundary is to return without waiting for the app's work, which goes on. */
  hurry(): void {
    this.isAppWorkAwaited = false;
    this.stopWaiting?.();
  }

  private noteDone(): undefined {
    const listeners = this.onDone!;
    this.onDone = this.stopWaiting = undefined;
    for (const listener of listeners) listener();
  }

  /** Resolves when the boundary may return. The work may go on after that. */
  private async runAndWait(queue: Queue): Promise<void> {
    const span = beginSpan('after-transaction');
    const cutShort = await new Promise((stopWaiting) => void this.runInOrder(queue, stopWaiting));
    if (cutShort === TIMED_OUT) new LogWriter('Advisor').report('warn', OVERDUE);
    span?.end(cutShort || !this.isAppWorkAwaited ? 'not-awaited' : 'ended');
  }

  /**
   * Keeps the order when the boundary no longer waits, since thousands of writes at once would swamp a pool. Only a
   * piece that hangs is passed over. A shutdown that has run out of time starts all the rest.
   */
  private async runInOrder(
    { evictions, locks, work }: Queue,
    stopWaiting: (why?: symbol) => void,
  ): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    let endShutdownWait: (() => void) | undefined;
    let shutdown: WaitGroup | undefined;
    let isOutOfTime = false;
    for (const batch of [evictions, locks, ...work.map((one) => [one])]) {
      const isAppWork = batch !== evictions && batch !== locks;
      const pending = batch.flatMap((one) => start(one, this.app) ?? []);
      if (pending.length === 0 || (isAppWork && isOutOfTime)) continue;
      const group = isAppWork ? (shutdown ??= new WaitGroup()) : undefined;
      const ended = within(MAX_WAIT_MS, Promise.all(pending), { group });
      timer ??= setTimeout(stopWaiting, MAX_WAIT_MS, TIMED_OUT);
      endShutdownWait ??= delayShutdown(this.app, 'work after a transaction that has yet to start', () => {
        isOutOfTime = true;
        shutdown?.wake();
      });
      if (isAppWork) this.stopWaiting = stopWaiting;
      if (!this.isAppWorkAwaited) this.hurry();
      if ((await ended) === TIMED_OUT) stopWaiting(TIMED_OUT);
    }
    clearTimeout(timer);
    endShutdownWait?.();
    stopWaiting();
  }
}

/** Starts work that has no transaction to wait for. */
export function startNow(work: Work, app: FollowingApp | undefined): void {
  void start(work, app);
}

/** Returns a promise if the work goes on. It resolves when there is no more reason to wait for the work. */
function start(work: Work, app: FollowingApp | undefined): Promise<void> | undefined {
  let stopWaiting!: () => void;
  const waited = new Promise<void>((resolve) => (stopWaiting = resolve));
  const hold = new Hold(AWAITED_WORK, stopWaiting);
  let pending: Promise<unknown> | undefined;
  try {
    // A lazy query starts when `Promise.resolve` takes it, so that too is done outside the time limit.
    const begin = (result: unknown): Promise<unknown> | undefined =>
      isThenable(result) ? Promise.resolve(result) : undefined;
    pending = withoutSignal(() => hold.run(() => begin(work())));
  } catch (error) {
    logFailedWork(error);
  }
  if (!pending) return void hold.finish();

  const endShutdownWait = delayShutdown(app, 'work after a transaction that is still running');
  void pending.catch(logFailedWork).then(() => {
    hold.finish();
    stopWaiting();
    // The next piece of work begins in the meantime, so that a shutdown does not go on between the two.
    setImmediate(() => endShutdownWait?.());
  });
  return waited;
}

function logFailedWork(error: unknown): void {
  logFailure(`Work after a transaction failed with ${describeThrown(error)}`, error);
}

/** Makes a shutdown wait until the returned function is called. @param what for the log, if it stops waiting */
function delayShutdown(
  app: FollowingApp | undefined,
  what: string,
  hurry?: () => void,
): (() => void) | undefined {
  return app?.closing?.waitFor({
    hurry,
    abandon: () => new LogWriter('Advisor').report('error', `The shutdown stopped waiting for ${what}.`),
  });
}
