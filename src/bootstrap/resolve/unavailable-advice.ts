import { AdviceResolutionError } from '../../errors/advisor.error.js';
import { classNameOf } from '../../reflect/objects.js';
import { classProvidedBy, tokenName, type Provider } from '../../nest/internals.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import { describeUse, scopeAt, type UseSite } from './applied-use.js';

type Reason = [cause: string, fix: string];

/** For a provider that a use needs, and that has no instance for these receivers. */
export function noInstanceOf(needed: Provider, at: UseSite, graph: ProviderGraph): AdviceResolutionError {
  return new AdviceResolutionError(
    `${describeUse(at)} cannot run, because ${whyNoInstance(needed, at, graph)}`,
  );
}

export function outlivesRequest(needed: Provider, at: UseSite): AdviceResolutionError {
  const name = tokenName(needed.token);
  return new AdviceResolutionError(
    `${describeUse(at)} cannot run, because the class is durable and outlives the request that ${name} is made ` +
      `for. Make ${name} durable or a singleton, or take "durable" off the class.`,
  );
}

function whyNoInstance(needed: Provider, at: UseSite, graph: ProviderGraph): string {
  const name = tokenName(needed.token);
  const lifetime = graph.lifetimeOf(needed);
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
  const source = graph.sourceOfRequestScope(needed)!;
  const through = source === needed ? '' : ` (it depends on ${tokenName(source.token)})`;
  const [cause, fix] = whyNotForRequest(needed, at, graph);
  return `${name} is request-scoped${through}, and ${cause}. ${fix}, or make ${name} a singleton.`;
}

function whyNotForRequest(needed: Provider, at: UseSite, graph: ProviderGraph): Reason {
  const { provider } = at.receivers;
  if (at.use.source === 'callback') {
    return ['Advisor#advise takes only singletons', 'Use a decorator or a pointcut'];
  }
  if (provider && graph.treeOf(needed).has(provider)) {
    return [`needs ${classNameOf(at.subject)} before it can be made`, 'Take the advice off that class'];
  }
  if (scopeAt(at) === 'request') return whyNotForThisObject(needed, provider!, at, graph);
  if (provider?.metatype) {
    return ['this object is not made per request', 'Give its provider scope: Scope.REQUEST'];
  }
  return [
    'static methods, values and objects made with new belong to no request',
    'Have Nest make an instance from a class or a factory with scope: Scope.REQUEST',
  ];
}

/** The provider is made for each request, and so should have had the advice. */
function whyNotForThisObject(
  needed: Provider,
  provider: Provider,
  at: UseSite,
  graph: ProviderGraph,
): Reason {
  const isFactory = !classProvidedBy(provider);
  if (provider.forwardRef) {
    return ['Nest has handed this object to its forwardRef partner before it was ready', 'Break that cycle'];
  }
  if (graph.isDurable(provider) && !graph.isDurable(needed)) {
    return ['this object is durable and outlives the request', 'Make the advice durable too'];
  }
  if (!at.receivers.contextId) {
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
  return isFactory && provider.isDependencyTreeDurable()
    ? ['was not known until the durable factory had run', `Provide ${classNameOf(at.subject)} with useClass`]
    : ['has no instance for this request', 'If it has a factory, have that return one'];
}
