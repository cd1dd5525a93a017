import { isObject } from './objects.js';

const MARK = Symbol('nestjs-advisor');
const markedObjects = new WeakMap<object, object>();

/**
 * Gives an object a hidden property, which a Proxy around it passes on, so that `identityOf` can see through the Proxy.
 */
export function markIdentity(object: object): void {
  if (Object.hasOwn(object, MARK)) return;
  const mark = {};
  markedObjects.set(mark, object);
  Reflect.defineProperty(object, MARK, { value: mark, configurable: true });
}

/** The marked object that this one is, wraps or inherits from. */
export function markedObjectBehind(subject: object): object | undefined {
  try {
    const mark = (subject as { [MARK]?: unknown })[MARK];
    return isObject(mark) ? markedObjects.get(mark) : undefined;
  } catch {
    // A proxy that refuses unknown keys has no mark to show.
    return undefined;
  }
}

/** The marked object if `subject` is a Proxy around one, and else `subject` itself. */
export function identityOf(subject: object): object {
  const marked = markedObjectBehind(subject);
  return marked && marked !== subject && Object.hasOwn(subject, MARK) ? marked : subject;
}

/** Whether it inherits from a marked object, as the client that Prisma's `$extends` makes does. */
export function isDerived(subject: object): boolean {
  return !Object.hasOwn(subject, MARK) && markedObjectBehind(subject) !== undefined;
}
