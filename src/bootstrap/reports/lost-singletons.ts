import { AdviceResolutionError } from '../../errors/advisor.error.js';
import type { Faults } from '../../errors/faults.js';
import { lifecycleHooksOf } from '../../decorators/members.js';
import { LogWriter } from '../../logging/log-writer.js';
import { prototypeOf } from '../../reflect/objects.js';
import {
  classProvidedBy,
  everythingIn,
  isRequestScoped,
  isTransient,
  tokenName,
  type Provider,
} from '../../nest/internals.js';
import { globalTokenOf } from '../../nest/framework-providers.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import type { KnownClass } from '../owners/app-owner.js';

/**
 * Reports global guards and their like, and providers with lifecycle hooks, that advice has made request-scoped. Nest
 * would silently stop using the guard or calling the hooks.
 */
export function reportLostSingletons(
  graph: ProviderGraph,
  advisedClasses: readonly KnownClass[],
  faults: Faults,
): void {
  // Each provider that request-scoped advice is on, with the first such advice.
  const rescoped = new Map<Provider, Provider>();
  for (const { owner, subject } of advisedClasses) {
    if (!owner.provider || !isRequestScoped(owner.provider)) continue;
    const [advice] = graph.requestScopedAmong(owner.adviceOn(subject).dependencies);
    if (advice) rescoped.set(owner.provider, advice);
  }
  if (rescoped.size === 0) return;
  for (const provider of [...graph.modules.values()].flatMap(everythingIn)) {
    const type = classProvidedBy(provider);
    const hooks = type ? lifecycleHooksOf(prototypeOf(type)) : [];
    const globalToken = isTransient(provider) ? undefined : globalTokenOf(provider);
    if ((hooks.length === 0 && !globalToken) || graph.injectsRequestScope(provider)) continue;
    const advised = [...graph.treeOf(provider)].find((one) => rescoped.has(one));
    if (!advised) continue;
    const advice = tokenName(rescoped.get(advised)!.token);
    const cause = `${advice} on ${nameOf(advised)} is request-scoped`;
    if (globalToken) {
      faults.add(
        new AdviceResolutionError(
          `${cause}, so Nest cannot make the ${globalToken} of ${provider.host!.name} as a singleton. Provide that ` +
            `with useClass and scope: Scope.REQUEST, or make ${advice} a singleton.`,
        ),
      );
    } else {
      new LogWriter('Advisor').report(
        'warn',
        `${cause}, so ${type!.name} is too, and Nest never calls its ${hooks.join(' or ')}. ` +
          `Move that work to a singleton, or make ${advice} one.`,
      );
    }
  }
}

function nameOf(provider: Provider): string {
  return tokenName(classProvidedBy(provider) ?? provider.token);
}
