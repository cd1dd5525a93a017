import type { Combination } from '../engine/use.js';
import { Origin, stackFrames } from '../reflect/origin.js';

let current: Combination | undefined;

/** The combination of `combineAdvisors` that is applying its decorators right now, if one is. */
export function currentCombination(): Combination | undefined {
  return current;
}

/** Notes where `combineAdvisors` was called, so that `describe` can name the user's decorator and not its parts. */
export class CombinationTracker {
  readonly origin: Origin;
  private readonly caller: Combination['factory'];

  constructor(combineAdvisors: (...args: never[]) => unknown) {
    this.origin = new Origin(combineAdvisors);
    const name = functionNameOf(stackFrames(combineAdvisors, 1)[0]);
    // By convention, a decorator's name starts with a capital.
    this.caller = /^[A-Z]/.test(name) ? { name, calledAt: new Origin(combineAdvisors, 1) } : undefined;
  }

  /** Runs the work with this as the current combination, unless an outer combination was made by a named factory. */
  whileApplying<Result>(work: () => Result): Result {
    const outer = current;
    if (!outer?.factory) current = { origin: this.origin, factory: this.factory() };
    try {
      return work();
    } finally {
      current = outer;
    }
  }

  /**
   * The function that called `combineAdvisors`, if it is a decorator factory. A factory has returned by the time its
   * decorator is applied. A function that is still running is declaring the class itself, as a mixin function does.
   */
  private factory(): Combination['factory'] {
    const { caller } = this;
    const isRunning = caller && stackFrames(this.factory, 30).map(functionNameOf).includes(caller.name);
    return isRunning ? undefined : caller;
  }
}

/** Without the `exports.` that V8 puts before the name of a function that is assigned there. */
function functionNameOf(frame: NodeJS.CallSite | undefined): string {
  return frame?.getFunctionName()?.split('.').at(-1) ?? '';
}
