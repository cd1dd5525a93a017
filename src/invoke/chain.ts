import { isThenable } from '../support/result-kind.js';
import type { Returns } from './advice.js';
import { cannotWait, failAs, hookFailure, reportIfRejected } from './failure.js';
import { Invocation, placeOf } from './invocation.js';
import type { Layer, Link, Step } from './layer.js';
import { asObservable, observableAfter, type Resumption } from './observable-result.js';
import { follow, followThrow, refuse } from './results.js';

/**
 * Joins layers, outermost first, into one step. Only an `around` nests: the hooks of the layers between two
 * of them run in loops, which keeps stack traces short however many there are.
 */
export function compileChain(layers: readonly Layer[], callMethod: Step): Step {
  let step = callMethod;
  let group: Link[] = [];
  const closeGroup = (): void => {
    if (group.length > 0) step = groupStep(group.reverse(), step);
    group = [];
  };
  for (const layer of layers.toReversed()) {
    if (layer.advice.around) closeGroup();
    group.push(linkOf(layer, layer.advice.around && step));
  }
  closeGroup();
  return step;
}

function linkOf(layer: Layer, next: Step | undefined): Link {
  const { method, advice, name, origin, options, prepared, injected, onFailure, reporter } = layer;
  // Spelt out, not spread, so that all links share one shape.
  return {
    method,
    advice,
    name,
    origin,
    options,
    prepared,
    injected,
    onFailure,
    reporter,
    hasBefore: Boolean(advice.before),
    hasAfter: Boolean(advice.after),
    hasAfterThrowing: Boolean(advice.afterThrowing),
    hasAfterFinally: Boolean(advice.afterFinally),
    next,
  };
}

/** @param links layers of which only the last may have an `around` */
function groupStep(links: readonly Link[], inner: Step): Step {
  const first = links[0]!;
  const hasExit = links.some((link) => link.hasAfter || link.hasAfterThrowing || link.hasAfterFinally);
  const isOnlyAround = links.length === 1 && first.next && !first.hasBefore && !hasExit;
  return isOnlyAround ? aroundStep(first) : hooksStep(links, inner, hasExit);
}

function aroundStep(link: Link): Step {
  const { advice } = link;
  const { returns } = link.method;
  if (returns === 'unknown') {
    return (receiver, args) => advice.around!(new Invocation(link, receiver, args, undefined));
  }
  return (receiver, args) => {
    const call = new Invocation(link, receiver, args, undefined);
    try {
      return keepKind(advice.around!(call), returns);
    } catch (error) {
      if (isThrownInside(call, error)) throw error;
      return failAs(returns, error);
    }
  };
}

function hooksStep(links: readonly Link[], inner: Step, hasExit: boolean): Step {
  const { returns } = links[0]!.method;
  const aroundAdvice = links.at(-1)!.next && links.at(-1)!.advice;

  /** `start` and `entered` say where to go on after a `before` that had to be awaited. */
  const step = (receiver: unknown, args: readonly unknown[], start = 0, entered?: Invocation): unknown => {
    let call = entered;
    for (let index = start; index < links.length; index++) {
      const link = links[index]!;
      call = new Invocation(link, receiver, args, call);
      if (!link.hasBefore) continue;
      let pending: PromiseLike<unknown> | undefined;
      try {
        const returned = link.advice.before!(call);
        if (isThenable(returned)) pending = returned;
      } catch (cause) {
        const failure = hookFailure(call, 'before', cause);
        if (failure) return refuse(failure.error, call.outer, returns);
      }
      if (pending) return awaitBefore(pending, call, step.bind(undefined, receiver, args, index + 1, call));
    }

    let result: unknown;
    try {
      result = aroundAdvice ? keepKind(aroundAdvice.around!(call!), returns) : inner(receiver, args);
    } catch (error) {
      const isHooksOwn = aroundAdvice && !isThrownInside(call!, error);
      return isHooksOwn ? refuse(error, call, returns) : followThrow(error, call, returns);
    }
    return hasExit ? follow(result, call!, returns) : result;
  };
  return step;
}

function awaitBefore(pending: PromiseLike<unknown>, call: Invocation, resume: () => unknown): unknown {
  const { returns } = call.link.method;
  if (returns === 'unknown') {
    reportIfRejected(call, 'before', pending);
    return refuse(cannotWait(placeOf(call), 'before'), call.outer, returns);
  }
  const goOn: Resumption = { resume, entered: call };
  const settled = Promise.resolve(pending).then(
    () => goOn,
    (cause: unknown): Resumption => {
      const failure = hookFailure(call, 'before', cause);
      return failure
        ? { resume: () => refuse(failure.error, call.outer, returns), entered: call.outer }
        : goOn;
    },
  );
  return returns === 'promise' ? settled.then((next) => next.resume()) : observableAfter(settled);
}

/** An `around` may answer with a plain value where the caller was promised a Promise or an Observable. */
function keepKind(result: unknown, returns: Returns): unknown {
  if (returns === 'promise') return isThenable(result) ? result : Promise.resolve(result);
  return returns === 'observable' ? asObservable(result) : result;
}

function isThrownInside({ thrownInside }: Invocation, error: unknown): boolean {
  return thrownInside !== undefined && Object.is(thrownInside.error, error);
}
