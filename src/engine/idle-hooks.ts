import type { Hook } from './advice.js';
import type { Layer } from './layer.js';

type IdleHooks = (prepared: never) => readonly unknown[];

const idleHooksByAdvice = new WeakMap<object, IdleHooks>();

/**
 * Lets the chain leave out hooks that would do nothing for a method, which saves time and a stack frame.
 * @param idleHooks gives the hooks' functions, and not their names, so that a subclass's own hook still runs
 */
export function skipIdleHooks(advice: object, idleHooks: IdleHooks): void {
  idleHooksByAdvice.set(advice, idleHooks);
}

/** Whether the advice has the hook, and needs it for the layer's method. */
export function hasHook({ advice, prepared }: Layer, hook: Hook): boolean {
  return (
    Boolean(advice[hook]) &&
    !idleHooksByAdvice
      .get(advice)?.(prepared as never)
      .includes(advice[hook])
  );
}
