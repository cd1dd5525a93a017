import * as common from '@nestjs/common';
import * as core from '@nestjs/core';
import type { Provider } from './internals.js';

const NEST_EXPORTS = new Set<unknown>([...Object.values(common), ...Object.values(core)]);

/** The providers that Nest puts into every app, module classes, and the classes that its two packages export. */
export function isNestsOwn(provider: Provider): boolean {
  const { token, metatype, host } = provider;
  // Nest's internal module is known by what it provides, because a minifier changes its name.
  if (host?.providers.has(core.ModulesContainer) || token === host?.metatype) return true;
  return NEST_EXPORTS.has(metatype) || (typeof token === 'function' && NEST_EXPORTS.has(token));
}

/** `APP_GUARD` or its like, if the provider was declared under one. Nest adds an id to the token. */
export function globalTokenOf({ token }: Provider): string | undefined {
  const { APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE } = core;
  if (typeof token !== 'string') return undefined;
  return [APP_FILTER, APP_GUARD, APP_INTERCEPTOR, APP_PIPE].find((name) => token.startsWith(`${name} (`));
}
