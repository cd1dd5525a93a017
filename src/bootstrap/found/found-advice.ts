import { AdvisorError } from '../../errors/advisor.error.js';
import type { Advice, AdviceClass, Hook } from '../../engine/advice.js';
import { layerOf, type AdvisedMethod, type Layer } from '../../engine/layer.js';
import { warnOfSkippedAdvice } from '../../engine/skipped-advice.js';
import { resolveAdvice, writtenNameOf, type CallbackUse } from '../../engine/use.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { identityOf } from '../../reflect/identity.js';
import { NONE, prototypeOf } from '../../reflect/objects.js';
import {
  classProvidedBy,
  declaredIn,
  isConstructed,
  isOutOfReach,
  singletonOf,
  type Provider,
} from '../../nest/internals.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import { enhancerFor, scopedInstance } from '../../nest/scoped-instances.js';
import { hasOwnCallbacks } from '../declared/attachments.js';
import type { Declarations } from '../declared/declarations.js';
import { moduleThatAdded } from '../modules/module-state.js';
import type { Settings } from '../declared/settings.js';
import { AdviceLookup } from './advice-lookup.js';
import { warnOfSlips } from './advice-slips.js';
import { checkHooks, checkHooksOfClass, classHasHook } from './hook-checks.js';
import { Preparations } from './preparations.js';
import { noInstanceOf, outlivesRequest } from './unavailable-advice.js';
import type { AdviceFinder, AdviceOnClass, AppliedUse, AppOwner } from '../owners/app-owner.js';
import { scopeAt } from './site.js';

const NO_PROVIDERS = { providers: NONE, isComplete: true };

/**
 * Finds the advice for each use that an app declares: its provider, its options and the result of its `prepare`. It looks
 * a use up when it is first asked for, and keeps what must not be worked out twice.
 */
export class FoundAdvice implements AdviceFinder {
  readonly preparations = new Preparations();
  private readonly settings: Settings;
  private readonly lookup: AdviceLookup;
  private readonly examined = new WeakSet<AdviceClass>();

  constructor(
    private readonly graph: ProviderGraph,
    private readonly declared: Declarations,
  ) {
    this.settings = declared.settings;
    this.lookup = new AdviceLookup(graph, declared.settings);
  }

  /** The uses on a class, and what they depend on: each advice, what it injects, and what its options are read from. */
  adviceOn(owner: AppOwner, subject: object): AdviceOnClass {
    const { lastAdvice } = owner;
    const { revision } = this.declared;
    if (lastAdvice?.subject === subject && lastAdvice.revision === revision) return lastAdvice;
    const uses = this.declared.usesOn(owner, subject);
    const { providers, isComplete } = uses.length === 0 ? NO_PROVIDERS : this.providersFor(uses);
    const advice = { subject, uses, dependencies: providers, revision };
    if (isComplete) owner.lastAdvice = advice;
    return advice;
  }

  /** The uses that one call passes, outermost first. */
  usesOfChain(owner: AppOwner, wrappers: readonly Wrapper[], subject: object): AppliedUse[] {
    return this.declared.usesOfChain(owner, wrappers, subject);
  }

  hasOwnCallbacks(object: object): boolean {
    return hasOwnCallbacks(identityOf(object));
  }

  /** The providers that these uses run on, as far as is known yet. A lookup that fails is left for `check` to report. */
  providersFor(uses: readonly AppliedUse[]): { providers: Provider[]; isComplete: boolean } {
    const providers = new Set<Provider | undefined>();
    let isComplete = true;
    for (const applied of uses) {
      try {
        const found = applied.use.advice && this.lookup.providersOf(applied.use, applied);
        for (const provider of found?.providers ?? [providerAwaitedBy(applied.use as CallbackUse)]) {
          providers.add(provider);
        }
        isComplete &&= found?.isComplete ?? true;
      } catch (error) {
        if (!(error instanceof AdvisorError)) throw error;
      }
    }
    return { providers: [...providers].filter((provider) => provider !== undefined), isComplete };
  }

  /** Gives nothing for advice that is out of reach, or a callback from `@Before` whose provider is not constructed yet. */
  layerAt(applied: AppliedUse, method: AdvisedMethod): Layer | undefined {
    const { use } = applied;
    const found = use.advice && this.lookup.find(use, applied);
    if (found && !found.type.required && needsWhatIsOutOfReach(found)) {
      warnOfSkippedAdvice(writtenNameOf(use), applied.subject, applied.wrapper.location);
      return undefined;
    }
    const advice = found ? this.instanceOf(found.provider, applied) : (use as CallbackUse).hooks;
    if (!found && !advice) return undefined;
    checkHooks(advice, applied);
    if (found) this.lookForSlips(found.type, advice, applied);
    const injected = found?.injected.map((provider) => provider && this.instanceOf(provider, applied)) ?? [];
    const prepared = found && this.preparations.of(applied, found, advice, injected);
    return layerOf(
      use,
      found?.type,
      { method, advice, options: found?.options ?? {}, prepared, injected },
      this.settings,
    );
  }

  /** Throws what `layerAt` would, as far as can be known without a request. */
  check(applied: AppliedUse): void {
    if (!applied.use.advice) return applied.use.hooks && checkHooks(applied.use.hooks, applied);
    const found = this.lookup.find(applied.use, applied);
    // `reportLostAdvice` tells of it. `Advisor#advise` fails here, as it does on any Nest.
    if (needsWhatIsOutOfReach(found) && applied.use.source !== 'callback') return;
    const injected = found.injected.map((one) =>
      !one || this.awaitsRequest(one, applied) ? undefined : this.instanceOf(one, applied),
    );
    if (!this.awaitsRequest(found.provider, applied)) {
      const advice = this.instanceOf(found.provider, applied);
      checkHooks(advice, applied);
      this.lookForSlips(found.type, advice, applied);
      return void this.preparations.of(applied, found, advice, injected);
    }
    const type = classProvidedBy(found.provider);
    if (!type) return;
    checkHooksOfClass(type, applied);
    this.preparations.tryAhead(applied, found, prototypeOf(type), injected);
  }

  /** Whether the use has the hook, as far as can be known before its advice has an instance. */
  hasHook(applied: AppliedUse, hook: Hook): boolean {
    if (!applied.use.advice) return applied.use.hook === hook;
    const [provider] = this.providersFor([applied]).providers;
    if (!provider) return false;
    if (this.graph.lifetimeOf(provider) === 'singleton' && isConstructed(provider)) {
      return (singletonOf(provider) as Advice | undefined)?.[hook] !== undefined;
    }
    return classHasHook(classProvidedBy(provider) ?? resolveAdvice(applied.use.advice)!, hook);
  }

  /** The options that the use runs with, or `null` while they cannot be read. `check` reports why. */
  optionsOf(applied: AppliedUse): unknown {
    const { use } = applied;
    try {
      return use.advice ? this.lookup.optionsOf(use, applied) : use.options;
    } catch (error) {
      if (!(error instanceof AdvisorError)) throw error;
      return null;
    }
  }

  /** Looks at the first instance of each advice. For request-scoped advice, that comes with the first call. */
  private lookForSlips(type: AdviceClass, advice: Advice, applied: AppliedUse): void {
    if (this.examined.has(type)) return;
    this.examined.add(type);
    warnOfSlips(this.settings, type, advice, applied);
  }

  /** Whether the dependency will only exist within a request. Throws if a durable class would outlive it. */
  private awaitsRequest(dependency: Provider, applied: AppliedUse): boolean {
    if (this.graph.lifetimeOf(dependency) !== 'request' || scopeAt(applied) !== 'request') return false;
    if (!this.graph.isDurable(applied.owner.provider!) || this.graph.isDurable(dependency)) return true;
    throw outlivesRequest(dependency, applied);
  }

  private instanceOf(dependency: Provider, applied: AppliedUse): unknown {
    const { ownAdvice, provider, contextId } = applied.owner;
    if (ownAdvice?.has(dependency)) return ownAdvice.get(dependency);
    const lifetime = this.graph.lifetimeOf(dependency);
    if (lifetime === 'singleton' && isConstructed(dependency)) return singletonOf(dependency);
    const ofRequest =
      lifetime === 'request' && provider && contextId
        ? scopedInstance(enhancerFor(dependency), provider, contextId)
        : undefined;
    if (ofRequest !== undefined) return ofRequest;
    throw noInstanceOf(dependency, applied, this.graph);
  }
}

function needsWhatIsOutOfReach({ provider, injected }: ReturnType<AdviceLookup['find']>): boolean {
  return isOutOfReach(provider) || injected.some(isOutOfReach);
}

/**
 * The provider whose method the callback is, while it is not constructed. It is looked up by token, since Nest 10
 * recreates providers on each lazy load.
 */
function providerAwaitedBy(use: CallbackUse): Provider | undefined {
  const module = moduleThatAdded(use);
  return module && !use.hooks ? declaredIn(module.nestModule, use.providerToken) : undefined;
}
