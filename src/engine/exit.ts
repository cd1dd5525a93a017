import type { Phase } from '../errors/callback.error.js';
import type { Exit as RunningExit, Outcome } from '../results/end-of-result.js';
import { isThenable } from '../results/result-kind.js';
import { hookFailure, reportIfRejected, reportLate, type Failure } from './failure.js';
import type { LayerCall } from './layer-call.js';

/**
 * The way out of a call: runs the after-hooks from the innermost layer to the outermost.
 * It is a loop that can pause for a hook's promise, so any number of hooks takes the same stack.
 */
export interface ExitClass {
  new (innermost: LayerCall | undefined, outcome: Outcome, value: unknown, canWait: boolean): RunningExit;
  /** Runs the hooks when the promise settles, and waits for theirs. */
  after(promise: Promise<unknown>, innermost: LayerCall): Promise<unknown>;
  /** The same, for layers that have no hook to run after a success. */
  afterRejection(promise: Promise<unknown>, innermost: LayerCall): Promise<unknown>;
}

/** What `defineExit` needs. It is compiled again for busy methods, and so can use nothing but its parameters. */
export const EXIT_TOOLS = { hookFailure, isThenable, reportIfRejected, reportLate };

export const Exit = defineExit(EXIT_TOOLS);

export function defineExit(tools: typeof EXIT_TOOLS): ExitClass {
  const { hookFailure, isThenable, reportIfRejected, reportLate } = tools;
  return class Unwinding implements RunningExit {
    declare private call: LayerCall | undefined;
    /** Whether the present call's `after` or `afterThrowing` is done, leaving its `afterFinally`. */
    declare private isFinally: boolean;
    declare private readonly canWait: boolean;
    declare private outcome: Outcome;
    /** The result, or the error. */
    declare private value: unknown;

    constructor(innermost: LayerCall | undefined, outcome: Outcome, value: unknown, canWait: boolean) {
      this.call = innermost;
      this.isFinally = false;
      this.canWait = canWait;
      this.outcome = outcome;
      this.value = value;
    }

    static after(promise: Promise<unknown>, innermost: LayerCall): Promise<unknown> {
      return promise.then(
        (value) => new Unwinding(innermost, 'success', value, true).finish(),
        (error: unknown) => new Unwinding(innermost, 'failure', error, true).finish(),
      );
    }

    static afterRejection(promise: Promise<unknown>, innermost: LayerCall): Promise<unknown> {
      return promise.then(undefined, (error: unknown) =>
        new Unwinding(innermost, 'failure', error, true).finish(),
      );
    }

    private finish(): unknown {
      const pending = this.run();
      return pending === undefined ? this.deliver() : pending.then(() => this.deliver());
    }

    run(): Promise<void> | undefined {
      for (let call = this.call; call !== undefined; call = this.call) {
        const phase = this.advance(call);
        if (phase === undefined) continue;
        try {
          const returned = this.runHook(call, phase);
          if (!isThenable(returned)) continue;
          if (this.canWait) return this.resumeAfter(returned, call, phase);
          reportIfRejected(call, phase, returned);
        } catch (cause) {
          this.hookFailed(call, phase, cause);
        }
      }
      return undefined;
    }

    get failure(): Failure | undefined {
      return this.outcome === 'failure' ? { error: this.value } : undefined;
    }

    private deliver(): unknown {
      if (this.outcome === 'failure') throw this.value;
      return this.value;
    }

    /** Moves on by one hook, and names the hook if the layer has it. */
    private advance({ layer, outer }: LayerCall): Phase | undefined {
      if (this.isFinally) {
        this.isFinally = false;
        this.call = outer;
        return 'afterFinally';
      }
      if (layer.hasAfterFinally) this.isFinally = true;
      else this.call = outer;
      if (this.outcome === 'success') return layer.hasAfter ? 'after' : undefined;
      return this.outcome === 'failure' && layer.hasAfterThrowing ? 'afterThrowing' : undefined;
    }

    private runHook(call: LayerCall, phase: Phase): unknown {
      const { advice } = call.layer;
      if (phase === 'after') return advice.after!(call, this.value);
      return phase === 'afterThrowing' ? advice.afterThrowing!(call, this.value) : advice.afterFinally!(call);
    }

    private resumeAfter(pending: PromiseLike<unknown>, call: LayerCall, phase: Phase): Promise<void> {
      return Promise.resolve(pending).then(
        () => this.run(),
        (cause: unknown) => {
          this.hookFailed(call, phase, cause);
          return this.run();
        },
      );
    }

    private hookFailed(call: LayerCall, phase: Phase, cause: unknown): void {
      if (this.outcome === 'cancelled') return reportLate(call, phase, cause);
      const failure = hookFailure(call, phase, cause, this.outcome === 'failure');
      if (!failure) return;
      this.outcome = 'failure';
      this.value = failure.error;
    }
  };
}
