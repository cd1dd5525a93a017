import { followLazyResult, followPromise } from '../results/end-of-result.js';
import { asObservable } from '../results/observables.js';
import { isThenable, kindOf } from '../results/result-kind.js';
import { failAs } from '../results/wrap-result.js';
import type { Returns } from './advice.js';
import { afterHooksOf, followThrow, refuse } from './after-hooks.js';
import { awaitBefore } from './await-before.js';
import type { ExitClass } from './exit.js';
import { hookFailure } from './failure.js';
import type { IdleStart } from './idle-hooks.js';
import { warnOfAnswer } from './ignored-false.js';
import { LayerCall } from './layer-call.js';
import type { Layer, Step } from './layer.js';

/** What the two `define…` functions need. They are compiled again for busy methods, and so can use only their parameters. */
export const STEP_TOOLS = {
  LayerCall,
  afterHooksOf,
  awaitBefore,
  enterLate,
  failAs,
  followPromise,
  followLazyResult,
  followThrow,
  hookFailure,
  isThenable,
  isThrownInside,
  keepKind,
  kindOf,
  refuse,
  warnOfAnswer,
};

type Tools = typeof STEP_TOOLS;

/** What the after-hooks of one step have in common. */
export interface AfterHookTraits {
  readonly followsQueries: boolean;
  /** Whether none can change the outcome, or has to be waited for. */
  readonly onlyWatches: boolean;
  /** Whether all are `afterThrowing`, so that a call which succeeds has none to run. */
  readonly onlyOnFailure: boolean;
}

/** The advice itself, or the `around` that is made of its `aroundRun`. */
interface Nesting {
  around?(call: LayerCall): unknown;
}

/** One layer that has only an `around`. */
export function defineAroundStep(layer: Layer, advice: Nesting, tools: Tools): Step {
  const { LayerCall, failAs, isThrownInside, keepKind } = tools;
  const { returns } = layer.method;
  if (returns === 'unknown') {
    return (receiver, args) => {
      const call = new LayerCall(layer, receiver, args, undefined);
      return call.finish(advice.around!(call));
    };
  }
  return (receiver, args) => {
    const call = new LayerCall(layer, receiver, args, undefined);
    try {
      return call.finish(keepKind(advice.around!(call), returns));
    } catch (error) {
      if (isThrownInside(call, error)) throw error;
      return failAs(returns, error);
    }
  };
}

/**
 * Any number of layers, of which only the last may have an `around`.
 * @param Exit missing if none of them has an after-hook
 * @param idleStart only for a single layer that has no hook but `before` and `afterThrowing`
 */
export function defineHooksStep(
  layers: readonly Layer[],
  advice: Nesting,
  inner: Step,
  Exit: ExitClass | undefined,
  { followsQueries, onlyWatches, onlyOnFailure }: AfterHookTraits,
  idleStart: IdleStart | undefined,
  tools: Tools,
): Step {
  const { LayerCall, afterHooksOf, awaitBefore, failAs, followLazyResult, followThrow, hookFailure } = tools;
  const { enterLate, isThenable, isThrownInside, keepKind, kindOf, refuse, followPromise, warnOfAnswer } =
    tools;
  const { nests, method } = layers[layers.length - 1]!;
  const { returns, isAsync } = method;

  /** `start` and `entered` say where to go on after a `before` that had to be awaited. */
  const step = (receiver: unknown, args: readonly unknown[], start = 0, entered?: LayerCall): unknown => {
    let call = entered;
    const idleState = idleStart?.();
    for (let index = start; idleState === undefined && index < layers.length; index++) {
      const layer = layers[index]!;
      call = new LayerCall(layer, receiver, args, call);
      if (!layer.hasBefore) continue;
      let pending: PromiseLike<unknown> | undefined;
      try {
        const returned = layer.advice.before!(call);
        if (isThenable(returned)) pending = returned;
        else if (returned === false || kindOf(returned) === 'observable') warnOfAnswer(call, returned);
      } catch (cause) {
        const failure = hookFailure(call, 'before', cause);
        if (failure) return refuse(failure.error, call.outer, returns);
      }
      if (pending) return awaitBefore(pending, call, step.bind(undefined, receiver, args, index + 1, call));
    }

    let result: unknown;
    try {
      result = nests ? call!.finish(keepKind(advice.around!(call!), returns)) : inner(receiver, args);
    } catch (error) {
      call ??= enterLate(layers[0]!, receiver, args, idleState);
      const isHooksOwn = nests && !isThrownInside(call, error);
      return isHooksOwn ? refuse(error, call, returns) : followThrow(error, call, returns);
    }

    if (Exit === undefined) return result;
    const kind = kindOf(result);
    if (kind === 'value' && onlyOnFailure) return result;
    call ??= enterLate(layers[0]!, receiver, args, idleState);
    if (kind === 'promise') {
      if (isAsync && result instanceof Promise) {
        return onlyOnFailure ? Exit.afterRejection(result, call) : Exit.after(result, call);
      }
      return followPromise(result as PromiseLike<unknown>, afterHooksOf(call, Exit), onlyWatches);
    }
    if (kind !== 'value' && (kind !== 'query' || followsQueries)) {
      return followLazyResult(result, kind, afterHooksOf(call));
    }
    const exit = new Exit(call, 'success', result, false);
    void exit.run();
    return exit.failure === undefined ? result : failAs(returns, exit.failure.error);
  };
  return step;
}

/** The call of a layer whose `before` was left out. It is made only when an after-hook may need it. */
function enterLate(layer: Layer, receiver: unknown, args: readonly unknown[], state: unknown): LayerCall {
  const call = new LayerCall(layer, receiver, args, undefined);
  call.state = state;
  return call;
}

/** An `around` may answer with a plain value where the caller was promised a Promise or an Observable. */
function keepKind(result: unknown, returns: Returns): unknown {
  if (returns === 'promise') return isThenable(result) ? result : Promise.resolve(result);
  return returns === 'observable' ? asObservable(result) : result;
}

function isThrownInside({ thrownInside }: LayerCall, error: unknown): boolean {
  return thrownInside !== undefined && Object.is(thrownInside.error, error);
}
