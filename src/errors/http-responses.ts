import { isObject } from '../reflect/objects.js';

// Other people's errors and responses, known by their shape.

/** A `Response` of fetch, undici or node-fetch. */
export interface FetchResponse {
  readonly status: number;
  readonly body: { cancel?(): Promise<void>; destroy?(): void } | null;
}

const STATUS_PATHS = [
  ['response', 'status'], // axios, ky, superagent
  ['response', 'statusCode'], // got
  ['status'], // HttpException, ofetch, Octokit, OpenAI
  ['statusCode'], // undici, Stripe, Elasticsearch
  ['$metadata', 'httpStatusCode'], // the AWS SDK
];
const HEADER_PATHS = [['response', 'headers'], ['headers'], ['$response', 'headers']];

function read(value: unknown, path: readonly string[]): unknown {
  try {
    return path.reduce(
      (holder, key) => (isObject(holder) ? (Reflect.get(holder, key) as unknown) : undefined),
      value,
    );
  } catch {
    return undefined;
  }
}

/** The HTTP status that an error or a response stands for. */
export function statusOf(answer: unknown): number | undefined {
  // The `response` of an HttpException is its body, which may say anything.
  const paths = typeof read(answer, ['getStatus']) === 'function' ? [['status']] : STATUS_PATHS;
  return paths
    .map((path) => read(answer, path))
    .find((status): status is number => typeof status === 'number' && status >= 100 && status < 600);
}

export function isClientError(answer: unknown): boolean {
  const status = statusOf(answer) ?? 0;
  return status >= 400 && status < 500;
}

export function isFetchResponse(value: unknown): value is FetchResponse {
  return typeof read(value, ['status']) === 'number' && typeof read(value, ['bodyUsed']) === 'boolean';
}

/** Frees the connection of a response that nobody will read. */
export function releaseBody({ body }: FetchResponse): void {
  // It fails only if the body has failed or is being read, and then there is nothing to free.
  body?.cancel?.().catch(() => undefined);
  body?.destroy?.();
}

/** The wait that a `Retry-After` header asks for, in seconds or as a date. */
export function retryAfterMs(answer: unknown): number | undefined {
  const headers = HEADER_PATHS.map((path) => read(answer, path)).find(isObject) as
    Record<string, unknown> | undefined;
  const value =
    typeof headers?.get === 'function'
      ? (headers as unknown as Headers).get('retry-after')
      : headers?.['retry-after'];
  const text = typeof value === 'string' || typeof value === 'number' ? String(value).trim() : '';
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * 1000;
  // An HTTP date starts with the day of the week, and is in GMT even where it does not say so.
  const date = /^[a-z]{3}/i.test(text) ? Date.parse(text.endsWith('GMT') ? text : `${text} GMT`) : NaN;
  return Number.isNaN(date) ? undefined : Math.max(0, date - Date.now());
}
