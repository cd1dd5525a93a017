import { ContextVariable } from '../../context/context-variable.js';

const WRITES_BETWEEN_SAMPLES = 1000;

/** A write stops counting when it ends, since a pool or a queue that it has set up may go on to serve other callers. */
const followedWrite = new ContextVariable<{ isPending: boolean }>();

/**
 * Recognises the calls that the sink makes, whose records would each cause another. To follow a write past an `await`
 * takes the async context, which slows every promise. So until the sink is seen to make an audited call, only samples
 * are followed: the first write of each action, and one in a thousand after that.
 */
export class SinkWork {
  private isSinkOnStack = false;
  private makesAuditedCalls = false;
  private readonly writesUntilSample = new Map<string, number>();

  /** For an audited call that begins: whether it is part of a write. */
  includesCaller(): boolean {
    const isInside = this.isSinkOnStack || followedWrite.get()?.isPending === true;
    this.makesAuditedCalls ||= isInside;
    return isInside;
  }

  /** Runs the write of one record. */
  run(action: string, write: () => Promise<unknown> | undefined): Promise<unknown> | undefined {
    const writesLeft = this.writesUntilSample.get(action);
    if (!writesLeft || this.makesAuditedCalls) return this.follow(action, write);
    this.writesUntilSample.set(action, writesLeft - 1);
    return this.runOnStack(write);
  }

  private follow(action: string, write: () => Promise<unknown> | undefined): Promise<unknown> | undefined {
    const state = { isPending: true };
    const lease = followedWrite.lease(state);
    const end = (): void => {
      state.isPending = false;
      this.writesUntilSample.set(action, WRITES_BETWEEN_SAMPLES);
      lease.end();
    };
    let written: Promise<unknown> | undefined;
    try {
      return (written = lease.run(() => this.runOnStack(write)));
    } finally {
      if (written) written.then(end, end);
      else end();
    }
  }

  /** Recognises only the calls that the write makes before it returns, which is enough for a logger. */
  runOnStack<Result>(write: () => Result): Result {
    const wasOnStack = this.isSinkOnStack;
    this.isSinkOnStack = true;
    try {
      return write();
    } finally {
      this.isSinkOnStack = wasOnStack;
    }
  }
}
