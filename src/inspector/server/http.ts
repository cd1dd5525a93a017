import type { IncomingHttpHeaders, ServerResponse } from 'node:http';
import { BadRequestException } from '@nestjs/common';
import { PAGE_POLICY } from './page.generated.js';

/** What the requests of Express and Fastify have in common. */
export interface HttpRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  /** The client's address. It follows the app's setting for proxies. */
  readonly ip?: string;
}

/** Fastify's reply holds Node's response, and Express's is one. */
export type HttpResponse = ServerResponse | { readonly raw: ServerResponse };

export const rawOf = (response: HttpResponse): ServerResponse =>
  'raw' in response ? response.raw : response;

export const SAFETY_HEADERS = Object.entries({
  'Content-Security-Policy': PAGE_POLICY,
  // `no-transform` also keeps compression from holding back the progress of a watch.
  'Cache-Control': 'no-store, no-transform',
  'X-Content-Type-Options': 'nosniff',
  'Cross-Origin-Resource-Policy': 'same-origin',
  // Under `no-referrer`, a browser would send `Origin: null` with the page's own actions.
  'Referrer-Policy': 'same-origin',
});

const MAX_PARAMETER = 500;

/** Input comes in the query, and is read here, so that the app's body parsers and pipes make no difference. */
export function queryOf({ url }: HttpRequest): URLSearchParams {
  return new URLSearchParams(url.includes('?') ? url.slice(url.indexOf('?')) : '');
}

/** The parameters of one route. Every route also takes `process`, which is for `AccessGuard`. */
export function parametersOf<Name extends string>(
  request: HttpRequest,
  ...names: Name[]
): Partial<Record<Name, string>> {
  const given = [...queryOf(request)].filter(([name]) => name !== 'process');
  if (given.some(([name, value]) => !names.includes(name as Name) || value.length > MAX_PARAMETER)) {
    throw new BadRequestException(
      `It takes ${names.join(', ')}, each of at most ${MAX_PARAMETER} characters.`,
    );
  }
  return Object.fromEntries(given) as Partial<Record<Name, string>>;
}

/** The user name and the password of HTTP Basic. */
export function credentialsOf({ headers }: HttpRequest): { user: string; password: string } | undefined {
  const encoded = /^Basic +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
  if (encoded === undefined) return undefined;
  const text = Buffer.from(encoded, 'base64').toString();
  const colon = text.indexOf(':');
  return colon < 0 ? undefined : { user: text.slice(0, colon), password: text.slice(colon + 1) };
}

/** Goes by headers that no script can set, so it also holds where the app allows CORS. */
export function isFromAnotherSite({ headers }: HttpRequest): boolean {
  const { origin, host, 'sec-fetch-site': site } = headers;
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  // Over plain HTTP, browsers send only the origin.
  return origin !== undefined && origin.replace(/^https?:\/\//, '') !== host;
}
