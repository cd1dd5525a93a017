import type { AdvisedMethod } from '../../engine/layer.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { classNameOf, classOf, isAsyncFunction, isObject, type Method } from '../../reflect/objects.js';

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

/**
 * The function that the class finally has under the method's name. Decorators above the advice left their metadata
 * there.
 */
export function handlerOf({ location: { holder, key, field }, entry }: Wrapper): Method {
  const top: unknown = Reflect.getOwnPropertyDescriptor(holder, key)?.[field];
  return typeof top === 'function' ? (top as Method) : entry;
}
