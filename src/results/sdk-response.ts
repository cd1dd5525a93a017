import type { Method } from '../reflect/objects.js';

/**
 * The promise that the openai SDK returns, as do other SDKs that the Stainless generator makes, such as Anthropic's.
 */
interface SdkPromise {
  readonly responsePromise: Promise<{ response: Response }>;
  asResponse: () => Promise<Response>;
  then: Method;
}

/** The bodies that such an SDK reads when its promise is awaited. It hands on streams and files unread. */
const READ_BY_SDK = /[/+]json\b|^text\/(?!event-stream)/;

/**
 * Awaiting an SDK's promise reads the body of its response, and advice has to await it to learn the outcome.
 * So the caller's `asResponse()` is given a copy of the response, made before the body is read.
 */
export function keepResponseReadable(result: object): void {
  if (!isSdkPromise(result) || Object.hasOwn(result, 'asResponse')) return;
  const { then, responsePromise } = result;
  let copy: Promise<Response> | undefined;
  const asResponse = (): Promise<Response> =>
    (copy ??= responsePromise.then(({ response }) => copyOf(response)));

  const copyFirst = (...handlers: unknown[]): unknown => {
    // A failed request also rejects the promise that is being awaited here.
    asResponse().catch(() => undefined);
    return then.apply(result, handlers);
  };
  Object.defineProperties(result, { asResponse: { value: asResponse }, then: { value: copyFirst } });
}

function isSdkPromise(result: object): result is SdkPromise {
  try {
    return result instanceof Promise && Object.hasOwn(result, 'responsePromise') && 'asResponse' in result;
  } catch {
    // A revoked Proxy has no prototype to show.
    return false;
  }
}

/** The copy of a node-fetch body, which has no `tee`, would stall the original once its buffer is full. */
function copyOf(response: Response): Response {
  const canCopy = !response.bodyUsed && typeof response.body?.tee === 'function';
  return canCopy && READ_BY_SDK.test(response.headers.get('content-type') ?? '')
    ? response.clone()
    : response;
}
