import { AdviceUsageError } from '../../errors/advisor.error.js';
import type { Advice } from '../../engine/advice.js';
import type { AdviceUse, Use } from '../../engine/use.js';
import { isPrivateMemberError } from '../../reflect/guesses/about-functions.js';
import { classOf, getOrAdd, type Class, type Key } from '../../reflect/objects.js';
import { isThenable } from '../../results/result-kind.js';
import { moduleThatAdded, type ModuleState } from '../modules/module-state.js';
import { Cleanups } from './cleanups.js';
import { refusedOptions, type AdviceParts } from './advice-lookup.js';
import type { AppliedUse } from '../owners/app-owner.js';
import { scopeAt, siteFor } from './site.js';

interface Preparation {
  /** All that `prepare` could have looked at, other than the class and the method. */
  readonly inputs: readonly unknown[];
  readonly prepared: unknown;
}

/** Makes `prepare` run once per advised method, however often its chain is built, and tells it when its use has gone. */
export class Preparations {
  private readonly done = new WeakMap<AdviceUse, WeakMap<Class, Map<Key, Preparation[]>>>();
  private readonly cleanupsByUse = new WeakMap<Use, Cleanups>();

  of(applied: AppliedUse, found: AdviceParts, advice: Advice, injected: readonly unknown[]): unknown {
    if (!advice.prepare) return undefined;
    const { wrapper, subject } = applied;
    const byMethod = getOrAdd(
      getOrAdd(this.done, found.use, () => new WeakMap()),
      classOf(subject),
      () => new Map(),
    );
    const earlier = getOrAdd(byMethod, wrapper.location.key, () => []);
    const inputs = [
      found.provider,
      scopeAt(applied),
      wrapper.location.field,
      wrapper.returns,
      found.defaults,
      ...found.injected,
    ];
    const same = earlier.find((one) => one.inputs.every((value, index) => value === inputs[index]));
    if (same) return same.prepared;
    const cleanups = this.cleanupsFor(found.use, applied.owner.module, earlier, inputs);
    const prepared = prepare(applied, advice, found.options, injected, cleanups);
    earlier.push({ inputs, prepared });
    return prepared;
  }

  /** For a use that can be removed, before it is prepared. Running the result runs the use's `Site#onRemove` functions. */
  trackRemovable(use: Use): Cleanups {
    return getOrAdd(this.cleanupsByUse, use, () => new Cleanups());
  }

  /**
   * Request-scoped advice has no instance at bootstrap, so its `prepare` is tried on the bare prototype. A `prepare`
   * that turns out to need the instance is left for the first call.
   */
  tryAhead(applied: AppliedUse, found: AdviceParts, prototype: object, injected: readonly unknown[]): void {
    let needsInstance = false;
    const refuse = (): never => {
      needsInstance = true;
      throw new TypeError('There is no instance yet.');
    };
    const bare = new Proxy(prototype, {
      get: (target, key, receiver): unknown =>
        key in target ? Reflect.get(target, key, receiver) : refuse(),
      set: refuse,
    });
    try {
      if ('prepare' in prototype) this.of(applied, found, bare, injected);
    } catch (error) {
      if (!needsInstance && !isPrivateMemberError(error as Error)) throw error;
    }
  }

  /** It is not given the applied use: a site may be kept for good, and must not keep a receiver alive. */
  private cleanupsFor(
    use: Use,
    module: ModuleState,
    earlier: Preparation[],
    inputs: readonly unknown[],
  ): Cleanups {
    const cleanups = new Cleanups(() => {
      const undo = (): void => {
        // A second try at a lazy load has the same uses, and has to prepare them anew.
        const index = earlier.findIndex((one) => one.inputs === inputs);
        if (index >= 0) earlier.splice(index, 1);
        cleanups.run();
      };
      module.undoOnDispose(undo);
      moduleThatAdded(use)?.undoOnDispose(undo);
      this.cleanupsByUse.get(use)?.add(undo);
    });
    return cleanups;
  }
}

export function prepare(
  applied: AppliedUse,
  advice: Advice,
  options: unknown,
  injected: readonly unknown[],
  cleanups = new Cleanups(),
): unknown {
  try {
    return requireSynchronous(advice.prepare?.(siteFor(applied, options, injected, cleanups.add)));
  } catch (cause) {
    cleanups.run();
    throw refusedOptions(applied, cause);
  }
}

function requireSynchronous(prepared: unknown): unknown {
  if (!isThenable(prepared)) return prepared;
  // The usage error fails the bootstrap, and says more than a rejection of this promise could.
  Promise.resolve(prepared).catch(() => undefined);
  throw new AdviceUsageError('Its prepare hook returned a promise. Make it synchronous.');
}
