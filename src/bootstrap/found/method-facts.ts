import { wrapperOf } from '../../decorators/wrapper-registry.js';
import type { Site } from '../../engine/advice.js';
import type { AdvisedMethod } from '../../engine/layer.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { parameterNamesOf } from '../../reflect/guesses/parameter-names.js';
import {
  classNameOf,
  classOf,
  isAsyncFunction,
  isObject,
  isOrInherits,
  type Method,
} from '../../reflect/objects.js';
import { scopeAt, type AppliedUse } from '../owners/applied-use.js';

/** What the hooks of a call are told of its method. */
export function advisedMethodAt(
  wrapper: Wrapper,
  subject: object,
  isDetached: boolean,
  findProviderName: () => string,
  identity: object = {},
): AdvisedMethod {
  const type = classOf(subject);
  const handler = handlerOf(wrapper);
  let providerName: string | undefined;
  return {
    identity,
    className: classNameOf(subject),
    methodName: String(wrapper.location.key),
    returns: wrapper.returns,
    isAsync: isAsyncFunction(wrapper.method),
    detachedFrom: isDetached ? subject : undefined,
    providerName: () => (providerName ??= findProviderName()),
    metadata: (wanted) => {
      const key: unknown = isObject(wanted) && 'KEY' in wanted ? wanted.KEY : wanted;
      return [handler, wrapper.entry, type]
        .map((carrier): unknown => Reflect.getMetadata(key, carrier))
        .find((value) => value !== undefined);
    },
  };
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

/**
 * The function that the class finally has under the method's name. Decorators above the advice left their metadata
 * there.
 */
function handlerOf({ location: { holder, key, field }, entry }: Wrapper): Method {
  const top: unknown = Reflect.getOwnPropertyDescriptor(holder, key)?.[field];
  return typeof top === 'function' ? (top as Method) : entry;
}

function innermost(wrapper: Wrapper): Wrapper {
  const inner = wrapperOf(wrapper.method, wrapper.location.key);
  return inner && isOrInherits(wrapper.definer, inner.location.holder) ? innermost(inner) : wrapper;
}
