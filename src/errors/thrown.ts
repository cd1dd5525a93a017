import { classNameOf, definesAll, isObject, lineageOf, type Class } from '../reflect/objects.js';
import { maskedStart } from '../redaction/safe-text.js';

const DELIBERATE = new Set(['HttpException', 'RpcException', 'WsException']);

/** The methods of `HttpException`, and those of `RpcException` and `WsException`. */
const DELIBERATE_SHAPES = [
  ['initMessage', 'getStatus', 'getResponse'],
  ['initMessage', 'getError'],
];

/**
 * Marks an `UnavailableError`. It is an `HttpException`, but a hook that throws one has failed, as by a timeout, and
 * has not chosen an answer for the client.
 */
export const NOT_DELIBERATE = Symbol('gave up');

/**
 * Whether a hook has chosen an answer for the client, by throwing one of Nest's exceptions. They are matched by name
 * or, if minified, by shape, because an app may not have the packages of `RpcException` and `WsException`.
 * @param passErrors further classes that the app counts as such an answer
 */
export function isDeliberate(thrown: unknown, passErrors: readonly Class[] = []): boolean {
  try {
    if (passErrors.some((type) => thrown instanceof type)) return true;
    if (!isObject(thrown) || NOT_DELIBERATE in thrown) return false;
    return lineageOf(thrown).some(
      (ancestor) =>
        DELIBERATE.has(classNameOf(ancestor)) || DELIBERATE_SHAPES.some((keys) => definesAll(ancestor, keys)),
    );
  } catch {
    return false;
  }
}

const refusals = new WeakSet<object>();

/** Notes that a hook has refused a call with this error, so that the error says nothing of the method's service. */
export function noteRefusalByHook(error: unknown): void {
  if (isObject(error)) refusals.add(error);
}

export function isRefusalByHook(error: unknown): boolean {
  return refusals.has(error as object);
}

const MAX_DESCRIPTION = 500;

/** The type and message of anything that can be thrown, masked and bounded. An object's other contents stay out. */
export function describeThrown(thrown: unknown): string {
  return maskedStart(typeAndMessageOf(thrown), MAX_DESCRIPTION);
}

function typeAndMessageOf(thrown: unknown): string {
  if (thrown === null || thrown === undefined) return String(thrown);
  if (!isObject(thrown)) return `${typeof thrown}: ${(thrown as string).toString()}`;
  try {
    const { message } = thrown as Partial<Error>;
    return typeof message === 'string' ? `${classNameOf(thrown)}: ${message}` : classNameOf(thrown);
  } catch {
    return 'an unreadable value';
  }
}
