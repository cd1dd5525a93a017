import { wrapperOf } from '../../decorators/wrapper-registry.js';
import type { Site } from '../../engine/advice.js';
import { writtenNameOf } from '../../engine/use.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { isRequestScoped, isTransient } from '../../nest/internals.js';
import { parameterNamesOf } from '../../reflect/guesses/parameter-names.js';
import { classNameOf, classOf, isOrInherits } from '../../reflect/objects.js';
import type { AppliedUse } from '../owners/app-owner.js';
import { handlerOf } from '../owners/method-facts.js';

// Where a use is applied, as `prepare` and error messages are told it.

/** How messages name it, as in `Loggable on Shop#buy`. */
export function describeUse({ use, wrapper, subject }: AppliedUse): string {
  return `${writtenNameOf(use)} on ${classNameOf(subject)}#${String(wrapper.location.key)}`;
}

/** The `Site#scope` of the objects that the use is applied to. */
export function scopeAt({ owner: { provider }, subject }: AppliedUse): Site['scope'] {
  if (typeof subject === 'function') return 'singleton';
  if (!provider) return 'unmanaged';
  if (isRequestScoped(provider)) return 'request';
  return isTransient(provider) ? 'transient' : 'singleton';
}

/** What `prepare` is told of the method. */
export function siteFor(
  applied: AppliedUse,
  options: unknown,
  injected: readonly unknown[],
  onRemove: Site['onRemove'],
): Site {
  const { wrapper, subject } = applied;
  return {
    className: classNameOf(subject),
    methodName: String(wrapper.location.key),
    options,
    returns: wrapper.returns,
    class: classOf(subject),
    handler: handlerOf(wrapper),
    scope: scopeAt(applied),
    source: applied.use.source,
    injected,
    onRemove,
    get parameterNames() {
      const { method, definer, location } = innermost(wrapper);
      return parameterNamesOf(method, definer, location.key);
    },
  };
}

function innermost(wrapper: Wrapper): Wrapper {
  const inner = wrapperOf(wrapper.method, wrapper.location.key);
  return inner && isOrInherits(wrapper.definer, inner.location.holder) ? innermost(inner) : wrapper;
}
