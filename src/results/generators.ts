import { types } from 'node:util';
import { areFromSameCode } from '../reflect/guesses/about-functions.js';
import { ownProperty } from '../reflect/objects.js';

export type GeneratorVerb = 'next' | 'throw' | 'return';

/** True for what a generator function returns, whatever target it was compiled for, and for no other iterator. */
export function isGenerator(value: object): boolean {
  if (types.isGeneratorObject(value)) return true;
  const { next, throw: raise, return: close } = value as Partial<Record<GeneratorVerb, unknown>>;
  if (typeof next !== 'function' || typeof raise !== 'function' || typeof close !== 'function') return false;
  if (!(Symbol.asyncIterator in value || Symbol.iterator in value)) return false;
  // Steps that cannot be replaced cannot be followed.
  if (!Object.isExtensible(value) || ownProperty(value, 'next')?.configurable === false) return false;
  // SWC and Babel send every verb through `_invoke`. tsc and esbuild make them all from one function.
  return Object.hasOwn(value, '_invoke') || areFromSameCode(next, raise);
}

/** Routes each step of a generator through `step`, in place, so that it keeps its identity and kind. */
export function interceptSteps(
  generator: object,
  step: (resume: () => unknown, verb: GeneratorVerb, input: unknown) => unknown,
): void {
  const inTurn = Symbol.asyncIterator in generator ? stepQueue() : undefined;
  for (const verb of ['next', 'throw', 'return'] as const) {
    const resume = (generator as Generator)[verb].bind(generator) as (input: unknown) => unknown;
    const take = (input: unknown): unknown => step(() => resume(input), verb, input);
    Object.defineProperty(generator, verb, {
      value: inTurn ? (input: unknown) => inTurn(() => take(input)) : take,
      configurable: true,
      writable: true,
    });
  }
}

/** An async generator begins a step only when the one before it has settled. What advice adds to a step must wait too. */
function stepQueue(): (step: () => unknown) => Promise<unknown> {
  let lastInQueue: Promise<void> | undefined;
  return (step) => {
    const outcome = lastInQueue?.then(step) ?? (step() as Promise<unknown>);
    const leave = (): void => {
      if (lastInQueue === settled) lastInQueue = undefined;
    };
    const settled = (lastInQueue = outcome.then(leave, leave));
    // A new promise, so that a rejection which the caller ignores stays unhandled.
    return outcome.then();
  };
}
