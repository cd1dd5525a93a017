import { isAsyncFunction, type Method } from '../reflect/objects.js';
import { aroundOfRunHook } from './around-run.js';
import { defineExit, Exit, EXIT_TOOLS } from './exit.js';
import { PROBE_METHOD, type Layer, type MethodProbe, type Step } from './layer.js';
import { warnOfReturnedHandlers } from './returned-handlers.js';
import { defineMethodStep } from './method-step.js';
import { forgetReceivers, isOutdated, tick } from './outdating.js';
import type { Wrapper } from './wrapper.js';
import { shared, specialised, type Define } from './specialise.js';
import { defineAroundStep, defineHooksStep, STEP_TOOLS, type AfterHookTraits } from './steps.js';

/**
 * After this many calls of its method a chain is busy, and is rebuilt from its own copy of the code: see specialise.ts.
 */
const BUSY_FROM = 1000;

/** The layers on one method for one owner, joined into one step. */
export class Chain {
  step: Step;
  /** Taken first, so that a change made by a `prepare` hook outdates the chain. */
  private readonly builtAt = tick();
  private readonly layers: readonly Layer[];
  private readonly method: Method;
  private calls = 0;

  /**
   * @param wrapper the one where calls enter
   * @param layersOn gives the layers, outermost first, for the wrappers of the subject's `CallPath`
   */
  constructor(
    private readonly wrapper: Wrapper,
    subject: object,
    layersOn: (wrappers: readonly Wrapper[]) => readonly Layer[],
  ) {
    const { wrappers, method } = wrapper.pathFor(subject);
    this.method = method;
    this.layers = layersOn(wrappers);
    // A busy chain is rebuilt without this check.
    const callMethod = warnOfReturnedHandlers(defineMethodStep(method, this), this.layers[0]?.method);
    this.step = this.join(shared, callMethod);
  }

  get isCurrent(): boolean {
    return !isOutdated(this.builtAt, this.wrapper);
  }

  /** Called from the last step, and not from a step of its own, which would lengthen stack traces. */
  countCall(): void {
    if (++this.calls !== BUSY_FROM) return;
    this.step = this.join(specialised, specialised(defineMethodStep, this.method, undefined));
    forgetReceivers(this.wrapper);
  }

  private join(define: Define, callMethod: Step): Step {
    return groupsOf(this.layers).reduceRight(
      (inner, group, index, groups) => stepOf(group, inner, groups.slice(index + 1).flat(), define),
      withProbes(callMethod, this.layers),
    );
  }
}

function withProbes(callMethod: Step, layers: readonly Layer[]): Step {
  const probes = new Set(
    layers.map(({ advice }) => (advice as { [PROBE_METHOD]?: MethodProbe })[PROBE_METHOD]),
  );
  return [...probes].reduce((step, probe) => probe?.(step, layers[0]!.method) ?? step, callMethod);
}

/**
 * Only an `around` or an `aroundRun` has to nest. The layers between two such hooks run in a loop, which
 * keeps stack traces short.
 * The after-hooks of one group run together, so those that wait for a query and those that do not are kept apart.
 */
function groupsOf(layers: readonly Layer[]): Layer[][] {
  const groups: Layer[][] = [[]];
  let lastWithAfterHook: Layer | undefined;
  for (const layer of layers) {
    if (hasAfterHook(layer)) {
      if (lastWithAfterHook && lastWithAfterHook.followsQueries !== layer.followsQueries) groups.push([]);
      lastWithAfterHook = layer;
    }
    groups.at(-1)!.push(layer);
    if (layer.nests) {
      groups.push([]);
      lastWithAfterHook = undefined;
    }
  }
  return groups.filter((group) => group.length > 0);
}

function stepOf(group: readonly Layer[], inner: Step, innerLayers: readonly Layer[], define: Define): Step {
  const first = group[0]!;
  const hasExit = group.some(hasAfterHook);
  const last = group.at(-1)!;
  if (last.nests) last.inner = inner;
  const nesting = last.advice.aroundRun ? { around: aroundOfRunHook(last, innerLayers) } : last.advice;
  if (first.nests && !first.hasBefore && !hasExit) {
    return define(defineAroundStep, first, nesting, STEP_TOOLS);
  }
  const OwnExit = hasExit ? (define === shared ? Exit : define(defineExit, EXIT_TOOLS)) : undefined;
  const traits = afterHookTraitsOf(group);
  const idleStart = group.length === 1 && !first.nests && traits.onlyOnFailure ? first.idleStart : undefined;
  return define(defineHooksStep, group, nesting, inner, OwnExit, traits, idleStart, STEP_TOOLS);
}

function hasAfterHook(layer: Layer): boolean {
  return layer.hasAfter || layer.hasAfterThrowing || layer.hasAfterFinally;
}

function afterHookTraitsOf(group: readonly Layer[]): AfterHookTraits {
  const withAfterHooks = group.filter(hasAfterHook);
  const onlyWatches = ({ advice, onFailure }: Layer): boolean =>
    onFailure === 'passive' &&
    ![advice.after, advice.afterThrowing, advice.afterFinally].some(isAsyncFunction);
  return {
    followsQueries: withAfterHooks.some((layer) => layer.followsQueries),
    onlyWatches: withAfterHooks.every(onlyWatches),
    onlyOnFailure: !group.some((layer) => layer.hasAfter || layer.hasAfterFinally),
  };
}
