import type { Advice, Call, Hook } from './advice.js';

type IdleHooks = (prepared: never) => readonly unknown[];

/**
 * Is asked at the start of each call, and must not throw. If `before` would only set the call's state, it gives that state.
 * It gives `undefined` if `before` has to run.
 */
export type IdleStart = () => object | undefined;

type IdleStartOf = (layer: Pick<Call, 'prepared' | 'injected'>) => IdleStart | undefined;

const idleHooksByAdvice = new WeakMap<object, IdleHooks>();
const idleStartsByAdvice = new WeakMap<object, IdleStartOf>();

/**
 * Lets the chain leave out hooks that would do nothing for a method, which saves time and a stack frame.
 * @param idleHooks gives the hooks' functions, and not their names, so that a subclass's own hook still runs
 */
export function skipIdleHooks(advice: object, idleHooks: IdleHooks): void {
  idleHooksByAdvice.set(advice, idleHooks);
}

/** Lets the chain leave out a synchronous `before` call by call. A call that then succeeds costs the advice nothing more. */
export function skipIdleStarts(advice: object, startOf: IdleStartOf): void {
  idleStartsByAdvice.set(advice, startOf);
}

export function idleStartOf(
  layer: Pick<Call, 'prepared' | 'injected'> & { readonly advice: Advice },
): IdleStart | undefined {
  return idleStartsByAdvice.get(layer.advice)?.(layer);
}

/** Whether the advice has the hook, and needs it for the layer's method. */
export function hasHook(advice: Advice, prepared: unknown, hook: Hook): boolean {
  return (
    Boolean(advice[hook]) &&
    !idleHooksByAdvice
      .get(advice)?.(prepared as never)
      .includes(advice[hook])
  );
}
