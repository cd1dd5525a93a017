import { AdviceResolutionError } from '../../errors/advisor.error.js';
import { classNameOf } from '../../reflect/objects.js';
import {
  classProvidedBy,
  isDurable,
  isMadeByNest,
  tokenName,
  usesForwardRef,
  type Provider,
} from '../../nest/internals.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import type { AppliedUse } from '../owners/app-owner.js';
import { describeUse, scopeAt } from './site.js';

type Reason = [cause: string, fix: string];

/** The error for a dependency of a use that has no instance for this owner, with the cause and the fix. */
export function noInstanceOf(
  dependency: Provider,
  applied: AppliedUse,
  graph: ProviderGraph,
): AdviceResolutionError {
  return new AdviceResolutionError(
    `${describeUse(applied)} cannot run, because ${whyNoInstance(dependency, applied, graph)}`,
  );
}

/** The error for a durable class whose advice is made for a single request. */
export function outlivesRequest(dependency: Provider, applied: AppliedUse): AdviceResolutionError {
  const name = tokenName(dependency.token);
  return new AdviceResolutionError(
    `${describeUse(applied)} cannot run, because the class is durable and outlives the request that ${name} is made ` +
      `for. Make ${name} durable or a singleton, or take "durable" off the class.`,
  );
}

function whyNoInstance(dependency: Provider, applied: AppliedUse, graph: ProviderGraph): string {
  const name = tokenName(dependency.token);
  const lifetime = graph.lifetimeOf(dependency);
  if (lifetime === 'singleton') {
    return (
      `${name} is not yet constructed. If it depends on this class or on its caller, make the call later, ` +
      'in onModuleInit for example.'
    );
  }
  if (lifetime === 'transient') {
    return (
      `${name} is transient, and no instance has been constructed for this class. Advisor#advise cannot wait for ` +
      'one, nor can a class that it depends on. Make it a singleton.'
    );
  }
  const source = graph.sourceOfRequestScope(dependency)!;
  const through = source === dependency ? '' : ` (it depends on ${tokenName(source.token)})`;
  const [cause, fix] = whyNotForRequest(dependency, applied, graph);
  return `${name} is request-scoped${through}, and ${cause}. ${fix}, or make ${name} a singleton.`;
}

function whyNotForRequest(dependency: Provider, applied: AppliedUse, graph: ProviderGraph): Reason {
  const { provider } = applied.owner;
  if (applied.use.source === 'callback') {
    return ['Advisor#advise takes only singletons', 'Use a decorator or a pointcut'];
  }
  if (provider && graph.treeOf(dependency).has(provider)) {
    return [`needs ${classNameOf(applied.subject)} before it can be made`, 'Take the advice off that class'];
  }
  if (scopeAt(applied) === 'request') return whyNotForThisObject(dependency, provider!, applied, graph);
  if (isMadeByNest(provider)) {
    return ['this object is not made per request', 'Give its provider scope: Scope.REQUEST'];
  }
  return [
    'static methods, values and objects made with new belong to no request',
    'Have Nest make an instance from a class or a factory with scope: Scope.REQUEST',
  ];
}

/** Why an object lacks its request-scoped advice although its own provider is request-scoped too. */
function whyNotForThisObject(
  dependency: Provider,
  provider: Provider,
  applied: AppliedUse,
  graph: ProviderGraph,
): Reason {
  const isFactory = !classProvidedBy(provider);
  if (usesForwardRef(provider)) {
    return ['Nest has handed this object to its forwardRef partner before it was ready', 'Break that cycle'];
  }
  if (graph.isDurable(provider) && !graph.isDurable(dependency)) {
    return ['this object is durable and outlives the request', 'Make the advice durable too'];
  }
  if (!applied.owner.contextId) {
    return isFactory
      ? [
          'the factory has given this object to several requests',
          'Return a new one each time, or make both durable',
        ]
      : [
          'this object is the stand-in that Nest keeps outside any request, or is older than the advice',
          'Get a new one with ModuleRef.resolve',
        ];
  }
  return isFactory && isDurable(provider)
    ? [
        'was not known until the durable factory had run',
        `Provide ${classNameOf(applied.subject)} with useClass`,
      ]
    : ['has no instance for this request', 'If it has a factory, have that return one'];
}
