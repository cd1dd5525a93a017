import { AsyncLocalStorage } from 'node:async_hooks';

/**
 * The library's only AsyncLocalStorage, shared by all apps. Its store is the value of each variable, by index. Up to
 * Node 22, every AsyncLocalStorage that has been used slows all promises in the process until it is disabled. Comments
 * elsewhere call the async context "off" while this one is unused or disabled.
 */
const storage = new AsyncLocalStorage<readonly unknown[]>();
/** The store where no variable is set. It has a place for each, so that a copy of it need not grow. */
const NO_VALUES: unknown[] = [];
let openLeases = 0;
let mustStayEnabled = false;
let isNeededByApps = false;
const runningApps = new Set<symbol>();

function disableIfUnneeded(): void {
  if (openLeases === 0 && !isNeededByApps && !mustStayEnabled) storage.disable();
}

function endOneLease(): void {
  openLeases--;
  disableIfUnneeded();
}

/** Keeps the async context on until the returned function is called, once, for work that sets it with `runBriefly`. */
export function leaseContext(): () => void {
  openLeases++;
  return endOneLease;
}

/** Keeps the async context on until the last running app has closed. */
export function keepContextForApps(): void {
  isNeededByApps = true;
}

/** Keeps the async context on for the life of the process, for a value that matters however late it is read. */
export function keepContextForGood(): void {
  mustStayEnabled = true;
}

/** @param app stands for the app, so that one that is never closed can still be garbage-collected */
export function noteAppRunning(app: symbol): void {
  runningApps.add(app);
}

/** After the last app, the async context goes off once its leases have ended. A test runner's process lives on. */
export function noteAppClosed(app: symbol): void {
  runningApps.delete(app);
  if (runningApps.size > 0) return;
  isNeededByApps = false;
  disableIfUnneeded();
}

/** A value of a variable that is needed only until `end`, after which the storage can be disabled again. */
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
  private readonly index = NO_VALUES.push(undefined) - 1;

  /** The value that the nearest `run` above this code gave. */
  get(): Value | undefined {
    return storage.getStore()?.[this.index] as Value | undefined;
  }

  /** Runs `work`, and all that it sets off, with this value. */
  run<Result>(value: Value | undefined, work: () => Result): Result {
    if (value === this.get()) return work();
    mustStayEnabled ||= value !== undefined;
    return this.runBriefly(value, work);
  }

  /** @internal Like `run`, but the value may be lost once no `leaseContext` is open. */
  runBriefly<Result>(value: Value | undefined, work: () => Result): Result {
    const values = (storage.getStore() ?? NO_VALUES).slice();
    values[this.index] = value;
    return storage.run(values, work);
  }

  /** @internal Like `run`, for rare work that should not go on slowing the process once it is over. */
  lease(value: Value): ContextLease {
    let endLease: (() => void) | undefined = leaseContext();
    return {
      run: (work) => (endLease ? this.runBriefly(value, work) : work()),
      end() {
        endLease?.();
        endLease = undefined;
      },
    };
  }
}
