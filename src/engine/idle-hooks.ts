import type { Call } from './advice.js';

/**
 * Is asked at the start of each call, and must not throw. If `before` would only set the call's state, it gives that state.
 * It gives `undefined` if `before` has to run.
 */
export type IdleStart = () => object | undefined;

/** The hooks of an advice that would do nothing for one method. */
export interface IdleHooks {
  /** Their functions, and not their names, so that a subclass's own hook still runs. */
  readonly always: readonly unknown[];
  /** Leaves out a synchronous `before` call by call. A call that then succeeds costs the advice nothing more. */
  readonly start: IdleStart | undefined;
}

type FindIdleHooks = (layer: Pick<Call, 'prepared' | 'injected'>) => IdleHooks;

const byAdvice = new WeakMap<object, FindIdleHooks>();

/** Lets a chain leave out the idle hooks of this advice, which saves time and a stack frame. */
export function skipIdleHooks(advice: object, find: FindIdleHooks): void {
  byAdvice.set(advice, find);
}

export function idleHooksOf(advice: object, layer: Parameters<FindIdleHooks>[0]): IdleHooks | undefined {
  return byAdvice.get(advice)?.(layer);
}
