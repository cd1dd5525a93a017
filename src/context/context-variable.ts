import { AsyncLocalStorage } from 'node:async_hooks';

/**
 * The library's only AsyncLocalStorage, shared by all apps. It holds the value of each variable, by index.
 * Node switches it on at its first use. Up to Node 22, each one that is on slows every promise in the process.
 */
const storage = new AsyncLocalStorage<readonly unknown[]>();
let variables = 0;
let openLeases = 0;
let isOnForGood = false;

function runWith<Result>(index: number, value: unknown, work: () => Result): Result {
  const values = storage.getStore()?.slice() ?? [];
  values[index] = value;
  return storage.run(values, work);
}

/** Runs `work` with no variable set, for work that outlives the call that starts it. The app's own contexts stay. */
export function withoutContextVariables<Result>(work: () => Result): Result {
  return storage.getStore() ? storage.run([], work) : work();
}

/** A value of a variable that nothing will ask for after `end`. */
export interface ContextLease {
  /** Runs `work`, and all that it sets off, with the value. After `end` it only runs `work`. */
  run<Result>(work: () => Result): Result;
  /** Switches the async context off again, unless something else needs it. */
  end(): void;
}

/**
 * A value that follows a call through promises and timers, as that of an `AsyncLocalStorage` does.
 * All variables share one storage. Make each once, in a constant of its file.
 */
export class ContextVariable<Value> {
  private readonly index = variables++;

  /** The value that the nearest `run` above this code gave. */
  get(): Value | undefined {
    return storage.getStore()?.[this.index] as Value | undefined;
  }

  /** Runs `work`, and all that it sets off, with this value. */
  run<Result>(value: Value | undefined, work: () => Result): Result {
    if (value === this.get()) return work();
    isOnForGood ||= value !== undefined;
    return runWith(this.index, value, work);
  }

  /** @internal For rare work, which should not slow the process once it is over. */
  lease(value: Value): ContextLease {
    let hasEnded = false;
    openLeases++;
    return {
      run: (work) => (hasEnded ? work() : runWith(this.index, value, work)),
      end() {
        if (hasEnded) return;
        hasEnded = true;
        if (--openLeases === 0 && !isOnForGood) storage.disable();
      },
    };
  }
}
