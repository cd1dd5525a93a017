import { seamOf } from '../../decorators/seams.js';
import type { Site } from '../../engine/advice.js';
import type { AdvisedMethod } from '../../engine/layer.js';
import type { Seam } from '../../engine/seam.js';
import {
  classNameOf,
  classOf,
  isAsyncFunction,
  isObject,
  isOrInherits,
  type Method,
} from '../../reflect/objects.js';
import { parameterNamesOf } from './parameter-names.js';
import { scopeAt, type UseSite } from './use-site.js';

/** What the hooks of a call are told of its method. */
export function advisedMethodAt(
  seam: Seam,
  subject: object,
  isDetached: boolean,
  findProviderName: () => string,
): AdvisedMethod {
  const type = classOf(subject);
  const handler = handlerOf(seam);
  let providerName: string | undefined;
  return {
    className: classNameOf(subject),
    methodName: String(seam.place.key),
    returns: seam.returns,
    isAsync: isAsyncFunction(seam.method),
    detachedFrom: isDetached ? subject : undefined,
    providerName: () => (providerName ??= findProviderName()),
    metadata: (wanted) => {
      const key: unknown = isObject(wanted) && 'KEY' in wanted ? wanted.KEY : wanted;
      return [handler, seam.entry, type]
        .map((carrier): unknown => Reflect.getMetadata(key, carrier))
        .find((value) => value !== undefined);
    },
  };
}

/** What `prepare` is told of it. */
export function siteFor(at: UseSite, options: unknown, injected: readonly unknown[]): Site {
  const { seam, subject } = at;
  return {
    className: classNameOf(subject),
    methodName: String(seam.place.key),
    options,
    returns: seam.returns,
    class: classOf(subject),
    handler: handlerOf(seam),
    scope: scopeAt(at),
    source: at.use.source,
    injected,
    get parameterNames() {
      return parameterNamesOf(innermost(seam));
    },
  };
}

/** The outermost function in the seam's place: decorators above the advice left their metadata there. */
function handlerOf({ place: { holder, key, slot }, entry }: Seam): Method {
  const top: unknown = Reflect.getOwnPropertyDescriptor(holder, key)?.[slot];
  return typeof top === 'function' ? (top as Method) : entry;
}

function innermost(seam: Seam): Seam {
  const inner = seamOf(seam.method, seam.place.key);
  return inner && isOrInherits(seam.definer, inner.place.holder) ? innermost(inner) : seam;
}
