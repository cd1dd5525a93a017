import { seamOf } from '../../declare/seams.js';
import type { Site } from '../../invoke/advice.js';
import type { AdvisedMethod } from '../../invoke/layer.js';
import type { Seam } from '../../invoke/seam.js';
import { nameOf, type Use } from '../../invoke/use.js';
import {
  classNameOf,
  classOf,
  isAsyncFunction,
  isObject,
  isOrInherits,
  type Method,
} from '../../support/objects.js';
import type { Host } from '../host.js';
import { parameterNamesOf } from './parameter-names.js';

/** One method of one kind of receiver in one app. */
export interface Spot {
  readonly host: Host;
  readonly seam: Seam;
  /** A receiver, a prototype that stands for its instances, or a class for a static method. */
  readonly subject: object;
}

export function describeUse(use: Use, { seam, subject }: Spot): string {
  return `${nameOf(use)} on ${classNameOf(subject)}#${String(seam.place.key)}`;
}

export function advisedMethodAt({ host, seam, subject }: Spot, isDetached: boolean): AdvisedMethod {
  const type = classOf(subject);
  const handler = handlerOf(seam);
  const provider = typeof subject === 'function' ? undefined : host.provider;
  let providerName: string | undefined;
  return {
    className: classNameOf(subject),
    methodName: String(seam.place.key),
    returns: seam.returns,
    isAsync: isAsyncFunction(seam.method),
    detachedFrom: isDetached ? subject : undefined,
    providerName: () => (providerName ??= host.app.names.of(provider ?? type)),
    metadata: (wanted) => {
      const key: unknown = isObject(wanted) && 'KEY' in wanted ? wanted.KEY : wanted;
      return [handler, seam.entry, type]
        .map((carrier): unknown => Reflect.getMetadata(key, carrier))
        .find((value) => value !== undefined);
    },
  };
}

export function siteAt(spot: Spot, options: unknown, injected: readonly unknown[]): Site {
  const { seam, subject } = spot;
  return {
    className: classNameOf(subject),
    methodName: String(seam.place.key),
    options,
    returns: seam.returns,
    class: classOf(subject),
    handler: handlerOf(seam),
    scope: scopeAt(spot),
    injected,
    get parameterNames() {
      return parameterNamesOf(innermost(seam));
    },
  };
}

export function scopeAt({ host, subject }: Spot): Site['scope'] {
  return typeof subject === 'function' ? 'singleton' : host.scope;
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
