import { AdviceResolutionError } from '../../errors/advisor.error.js';
import { HOOKS, type Advice, type AdviceClass } from '../../invoke/advice.js';
import { cannotWait } from '../../invoke/failure.js';
import type { AdvisedMethod, Layer } from '../../invoke/layer.js';
import { nameOf, type AdviceUse, type Use } from '../../invoke/use.js';
import {
  classOf,
  isAsyncFunction,
  isObject,
  lineageOf,
  prototypeOf,
  sourceOf,
} from '../../support/objects.js';
import { findAdvice, type FoundAdvice } from './advice-lookup.js';
import { classProvidedBy, tokenName, type Provider } from '../nest/internals.js';
import type { Lifetime } from '../nest/provider-graph.js';
import { describeUse, scopeAt, type Spot } from './spot.js';

const ALL_HOOKS = ['prepare', ...HOOKS] as const;

/** Resolves, checks and prepares one use. A provider's callback has no layer until the provider exists. */
export function layerAt(use: Use, spot: Spot, method: AdvisedMethod): Layer | undefined {
  const { settings } = spot.host.app;
  const parts = use.advice ? adviceParts(use, spot) : callbackParts(use.hooks, use, spot);
  if (!parts) return undefined;
  const { type, advice, options, prepared, injected } = parts;
  const chosen = use.callbackErrors ?? (type?.passive ? 'passive' : settings.callbackErrors);
  const onFailure = type?.required ? 'throw' : chosen;
  const { origin } = use;
  return {
    method,
    advice,
    name: nameOf(use),
    origin,
    options,
    prepared,
    injected,
    onFailure,
    reporter: settings,
  };
}

/** Throws what building the layer would, as far as can be known without a request. */
export function checkUse(use: Use, spot: Spot): void {
  if (!use.advice) return void callbackParts(use.hooks, use, spot);
  const found = findAdvice(use, spot);
  const { graph, preparations } = spot.host.app;
  const isAwaitingRequest = (provider: Provider): boolean =>
    graph.lifetimeOf(provider) === 'request' && scopeAt(spot) === 'request';
  const injected = found.injected.map((one) =>
    !one || isAwaitingRequest(one) ? undefined : instanceOf(one, use, spot),
  );
  if (!isAwaitingRequest(found.provider)) {
    preparations.of(use, spot, found, checkedAdvice(found, use, spot), injected);
    return;
  }
  const type = classProvidedBy(found.provider);
  if (!type) return;
  if (!mentionsHook(type)) throw noHook(use, spot);
  checkWaiting(prototypeOf(type), use, spot);
  preparations.tryAhead(use, spot, found, prototypeOf(type), injected);
}

type Parts = Pick<Layer, 'advice' | 'options' | 'prepared' | 'injected'> & { type?: AdviceClass };

function adviceParts(use: AdviceUse, spot: Spot): Parts {
  const found = findAdvice(use, spot);
  const advice = checkedAdvice(found, use, spot);
  const injected = found.injected.map((provider) => provider && instanceOf(provider, use, spot));
  const prepared = spot.host.app.preparations.of(use, spot, found, advice, injected);
  return { type: found.type, advice, options: found.options, prepared, injected };
}

function callbackParts(advice: Advice | undefined, use: Use, spot: Spot): Parts | undefined {
  if (!advice) return undefined;
  checkWaiting(advice, use, spot);
  return { advice, options: {}, prepared: undefined, injected: [] };
}

function checkedAdvice({ provider }: FoundAdvice, use: AdviceUse, spot: Spot): Advice {
  const advice = instanceOf(provider, use, spot);
  const hasHook =
    isObject(advice) && ALL_HOOKS.some((hook) => typeof Reflect.get(advice, hook) === 'function');
  if (!hasHook) throw noHook(use, spot);
  checkWaiting(advice, use, spot);
  return advice;
}

function checkWaiting(advice: Partial<Record<'before' | 'around', unknown>>, use: Use, spot: Spot): void {
  const { returns } = spot.seam;
  if (returns !== 'promise' && isAsyncFunction(advice.around)) {
    throw cannotWait(describeUse(use, spot), 'around');
  }
  if (returns === 'unknown' && isAsyncFunction(advice.before)) {
    throw cannotWait(describeUse(use, spot), 'before');
  }
}

function instanceOf(provider: Provider, use: Use, spot: Spot): unknown {
  const found = spot.host.instanceOf(provider);
  if (found) return found.instance;
  const problem = UNAVAILABLE[spot.host.app.graph.lifetimeOf(provider)](tokenName(provider.token));
  throw new AdviceResolutionError(`${describeUse(use, spot)} cannot run, because ${problem}`);
}

const UNAVAILABLE: Record<Lifetime, (name: string) => string> = {
  singleton: (name) =>
    `${name} is not yet constructed. If it depends on this class or on its caller, make the call later, ` +
    'in onModuleInit for example.',
  transient: (name) =>
    `${name} is transient, and no instance has been constructed for this class. Advisor#advise cannot wait for ` +
    'one, nor can a class that it depends on. Make it a singleton.',
  request: (name) =>
    `${name} is request-scoped, and this receiver is not made per request. Static methods, values and objects ` +
    'made with new never are, nor is a class that the advice depends on. Give the provider scope: Scope.REQUEST, ' +
    `or make ${name} a singleton.`,
};

/** A hook may be a class field, of which only the source knows before there is an instance. */
function mentionsHook(type: AdviceClass): boolean {
  const hookName = new RegExp(`\\b(${ALL_HOOKS.join('|')})\\b`);
  const isOnPrototype = ALL_HOOKS.some((hook) => hook in prototypeOf(type));
  return isOnPrototype || lineageOf(classOf(type)).some((link) => hookName.test(sourceOf(link)));
}

function noHook(use: Use, spot: Spot): AdviceResolutionError {
  return new AdviceResolutionError(
    `${describeUse(use, spot)} cannot run, because its provider has no hook. Give it one of ${ALL_HOOKS.join(', ')}.`,
  );
}
