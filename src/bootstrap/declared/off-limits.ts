import { isAdviceClass } from '../../decorators/advice-reference.js';
import { callbackMethodsAlong } from '../../decorators/callback.decorators.js';
import { readOptions, sourcesOf } from '../../decorators/options-from.js';
import { resolveAdvice, type AdviceUse } from '../../engine/use.js';
import { isLibraryModule } from '../../reflect/library-copies.js';
import { prototypeOf } from '../../reflect/objects.js';
import { classProvidedBy, everythingIn, type Provider } from '../../nest/internals.js';
import { isNestsOwn } from '../../nest/framework-providers.js';
import { plainToken } from '../../nest/provider-graph.js';
import type { AppModules } from '../modules/app-modules.js';
import { moduleThatAdded, type ModuleState } from '../modules/module-state.js';
import type { Settings } from './settings.js';
import type { PointcutMatcher } from './pointcut-matcher.js';

/** The providers that some pointcuts may not match, because advice on them could call itself or break the boot. */
export class OffLimits {
  /** Each advice, and all that it depends on. */
  private readonly neededByAdvice = new Set<Provider>();

  constructor(
    private readonly modules: AppModules,
    private readonly settings: Settings,
  ) {}

  has(provider: Provider): boolean {
    return (
      this.neededByAdvice.has(provider) ||
      isNestsOwn(provider) ||
      isLibraryModule(provider.host?.metatype) ||
      hasCallbacks(provider)
    );
  }

  clear(): void {
    this.neededByAdvice.clear();
  }

  /**
   * Adds the advice that these modules provide, with all that it depends on.
   * @returns whether a provider of the running app was added, which may then lose advice
   */
  addAdviceIn(modules: readonly ModuleState[], pointcuts: readonly PointcutMatcher[]): boolean {
    if (pointcuts.length === 0) return false;
    const tokensOf = (some: readonly PointcutMatcher[]): Set<unknown> =>
      new Set(some.flatMap(({ use }) => tokensNeededBy(use, this.settings)));
    const tokens = tokensOf(pointcuts);
    const tokensInForce = tokensOf(
      pointcuts.filter((one) => one.isRemovable || moduleThatAdded(one.use)!.isLive),
    );
    let hasAddedRunning = false;
    for (const module of modules) {
      for (const root of everythingIn(module.nestModule)) {
        const isAdvice = isAdviceClass(root.token) || isAdviceClass(root.metatype);
        if (!isAdvice && !tokens.has(root.token)) continue;
        const isInForce = module.isLive && (isAdvice || tokensInForce.has(root.token));
        for (const provider of this.modules.graph.treeOf(root)) {
          const isRunning = this.modules.isRunning(provider);
          // A running provider keeps its advice while the module that would put it off limits may yet fail to load.
          if (this.neededByAdvice.has(provider) || (isRunning && !isInForce)) continue;
          this.neededByAdvice.add(provider);
          hasAddedRunning ||= isRunning;
        }
      }
    }
    return hasAddedRunning;
  }
}

function hasCallbacks(provider: Provider): boolean {
  const type = classProvidedBy(provider);
  return type !== undefined && callbackMethodsAlong(prototypeOf(type)).length > 0;
}

/** The tokens of a pointcut's advice, and of the providers that its options name. */
function tokensNeededBy(use: AdviceUse, settings: Settings): unknown[] {
  const type = resolveAdvice(use.advice);
  const options = type && settings.optionsFor(type, use);
  const tokens = [type, ...sourcesOf(options).map(({ token }) => token)];
  try {
    // Options that are yet to be read count as none.
    const injected = type?.inject?.((readOptions(options, () => ({})) ?? {}) as never) ?? [];
    return [...tokens, ...injected.map(plainToken)];
  } catch {
    // Options that the advice refuses are reported by the bootstrap's check, with the method's name.
    return tokens;
  }
}
