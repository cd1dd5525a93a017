import { ContextVariable } from '../../core.js';

type Write = () => Promise<unknown> | undefined;

/** A write stops counting when it ends, since a pool or a queue that it has set up may go on to serve other callers. */
const followedWrite = new ContextVariable<FollowedWrite>();

/** A write, which lasts until it has ended, and so have the audited calls that it has begun without awaiting them. */
class FollowedWrite {
  readonly lease = followedWrite.lease(this);
  openParts = 0;

  /** @returns the function that ends the part */
  beginPart(): () => void {
    this.openParts++;
    return () => {
      if (--this.openParts === 0) this.lease.end();
    };
  }
}

/**
 * Recognises the calls that the sink makes, whose records would each cause another. To follow a write past an `await`
 * takes the async context, which slows every promise. So it is on only during the writes of an asynchronous sink.
 */
export class SinkWork {
  private isSinkOnStack = false;
  /** Unknown until the first write, which is followed. */
  private isSinkAsync: boolean | undefined;

  /** For an audited call that begins. If it is part of a write, gives the function to call when it has ended. */
  join(): (() => void) | undefined {
    const write = followedWrite.get();
    if (!this.isSinkOnStack && !write?.openParts) return undefined;
    // The call may go on after a sink that returns nothing.
    this.isSinkAsync = true;
    return write?.openParts ? write.beginPart() : () => {};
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
    const followed = new FollowedWrite();
    const end = followed.beginPart();
    let written: Promise<unknown> | undefined;
    try {
      return (written = followed.lease.run(() => this.runOnStack(write)));
    } finally {
      if (written) written.then(end, end);
      else end();
    }
  }
}
