import { headersOf, readPath } from './error-shapes.js';

/** A `Response` of fetch, undici or node-fetch. */
interface FetchResponse {
  readonly status: number;
  readonly body: { cancel?(): Promise<void>; destroy?(): void } | null;
}

export function isFetchResponse(value: unknown): value is FetchResponse {
  return typeof readPath(value, 'status') === 'number' && typeof readPath(value, 'bodyUsed') === 'boolean';
}

/** Request Timeout and Too Many Requests: the two 4xx after which the same request may succeed. */
export function asksToTryLater(status: number): boolean {
  return status === 408 || status === 429;
}

/** Frees the connection of a response that nobody will read. */
export function releaseBody({ body }: FetchResponse): void {
  // It fails only if the body has failed or is being read, and then there is nothing to free.
  body?.cancel?.().catch(() => undefined);
  body?.destroy?.();
}

/** The wait that a `Retry-After` header asks for, in seconds or as a date. */
export function retryAfterMs(errorOrResponse: unknown): number | undefined {
  const headers = headersOf(errorOrResponse) as Record<string, unknown> | undefined;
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
