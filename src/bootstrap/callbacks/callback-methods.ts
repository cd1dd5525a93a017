import { callbackMethodsAlong, type CallbackMethod } from '../../decorators/callback.decorators.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { outdateAllChains } from '../../engine/outdating.js';
import type { CallbackUse } from '../../engine/use.js';
import { classNameOf, getOrAdd, isAsyncFunction, type Key, type Method } from '../../reflect/objects.js';
import type { AppModules } from '../modules/app-modules.js';
import type { ModuleState } from '../modules/module-state.js';
import type { ProviderOwner } from '../owners/app-owner.js';
import { callbackUse, type Callbacks } from './callbacks.js';

/** One `@Before` or its like, on one provider. */
interface DeclaredCallback {
  readonly spec: CallbackMethod;
  readonly use: CallbackUse;
  method?: Method;
}

/** Attaches the provider methods that `@Before`, `@After` and their like have declared as callbacks. */
export class CallbackMethods {
  /** By module and token, not by provider: Nest 10 makes new providers each time that a module is loaded. */
  private readonly byModule = new WeakMap<ModuleState, Map<unknown, DeclaredCallback[]>>();

  constructor(
    private readonly modules: AppModules,
    private readonly callbacks: Callbacks,
  ) {}

  /** Attaches the callbacks that the provider's class declares. They run once `bind` has been given the instance. */
  add({ module, provider }: ProviderOwner, prototype: object): void {
    const specs = callbackMethodsAlong(prototype);
    if (specs.length === 0) return;
    const byToken = getOrAdd(this.byModule, module, () => new Map());
    if (byToken.has(provider.token)) return;
    const declared: DeclaredCallback[] = [];
    byToken.set(provider.token, declared);
    for (const spec of specs) {
      const name = `${classNameOf(prototype)}#${String(spec.key)}`;
      module.gatherFaults(() => {
        if (!this.modules.graph.isSingleton(provider)) {
          byToken.delete(provider.token);
          throw new AdviceUsageError(
            `${name} is a callback, so its provider must be a singleton. Drop its scope, and that of any ` +
              'request-scoped provider or advice that it uses.',
          );
        }
        const use = {
          ...callbackUse(spec, name),
          addedBy: module,
          providerToken: provider.token,
          decoration: { decorated: name },
        };
        this.callbacks.attach(use, spec);
        declared.push({ spec, use });
      });
    }
  }

  /** Gives the provider's callbacks their `this`, now that Nest has made the instance. */
  bind({ module, provider }: ProviderOwner, instance: object): void {
    for (const one of this.byModule.get(module)?.get(provider.token) ?? []) {
      if (one.method) continue;
      one.method = callerOf(instance, one.spec.key);
      this.callbacks.setHooks(one.use, one.spec, one.method);
      outdateAllChains();
    }
  }

  /** A testing module can start a second app from the same providers, after the first has removed the callbacks. */
  attachAgain(): void {
    for (const one of this.modules.all.flatMap((module) =>
      [...(this.byModule.get(module)?.values() ?? [])].flat(),
    )) {
      if (one.method) this.callbacks.setHooks(one.use, one.spec, one.method);
      this.callbacks.attach(one.use, one.spec);
    }
  }
}

/** Looks the method up at each call, since advice or a test's spy may replace it later. It is `async` if the method is. */
function callerOf(instance: object, key: Key): Method {
  const methods = instance as Record<Key, Method>;
  return isAsyncFunction(methods[key])
    ? async (...args) => await methods[key]!(...args)
    : (...args) => methods[key]!(...args);
}
