import { ContextVariable } from '../../core.js';

type Write = () => Promise<unknown> | undefined;

/** A write stops counting when it ends, since a pool or a queue that it has set up may go on to serve other callers. */
const followedWrite = new ContextVariable<{ isPending: boolean }>();

/**
 * Recognises the calls that the sink makes, whose records would each cause another. To follow a write past an `await`
 * takes the async context, which slows every promise. So it is on only during the writes of an asynchronous sink.
 */
export class SinkWork {
  private isSinkOnStack = false;
  /** Unknown until the first write, which is followed. */
  private isSinkAsync: boolean | undefined;

  /** For an audited call that begins: whether it is part of a write. */
  includesCaller(): boolean {
    return this.isSinkOnStack || followedWrite.get()?.isPending === true;
  }

  /** Runs the write of one record. */
  run(write: Write): Promise<unknown> | undefined {
    const written = this.isSinkAsync === false ? this.runOnStack(write) : this.follow(write);
    this.isSinkAsync ||= written !== undefined;
    return written;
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

  private follow(write: Write): Promise<unknown> | undefined {
    const state = { isPending: true };
    const lease = followedWrite.lease(state);
    const end = (): void => {
      state.isPending = false;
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
}
