import { AdvisorError } from '../../errors/advisor.error.js';
import { getOrAdd } from '../../support/objects.js';
import { findAdvice } from './advice-lookup.js';
import type { Host, UseAt } from '../host.js';
import type { Provider } from '../nest/internals.js';
import { isConstructed, loadInstance, scopeThrough, whenConstructed } from '../nest/scoped-instances.js';
import type { Roster } from '../roster.js';

/** The providers that these uses run on. A lookup that fails is left for the bootstrap's check to report. */
export function needsOf(uses: readonly UseAt[]): Provider[] {
  const needs = new Set<Provider | undefined>();
  for (const at of uses) {
    try {
      const found = at.use.advice && findAdvice(at.use, at);
      const providers = found
        ? [found.provider, ...found.injected]
        : [at.host.app.callbacks.providerOf(at.use)];
      for (const provider of providers) needs.add(provider);
    } catch (error) {
      if (!(error instanceof AdvisorError)) throw error;
    }
  }
  return [...needs].filter((provider) => provider !== undefined);
}

/** Makes the host's provider depend on what is request-scoped among its needs. Says whether that was news. */
export function spreadRequestScope(
  { app: { graph }, provider, module }: Host,
  needs: readonly Provider[],
): boolean {
  if (!provider) return false;
  return needs
    .filter((needed) => graph.lifetimeOf(needed) === 'request' && graph.tryToWait(provider, needed))
    .map((needed) => scopeThrough(provider, needed, module))
    .includes(true);
}

/**
 * Settles once the host has all that it can get of its needs, or returns nothing if it has that already.
 * It never waits for something that waits for it: an early call then fails with "not yet constructed".
 */
export function whenSupplied(host: Host, needs: readonly Provider[]): Promise<unknown> | undefined {
  const waits = needs.flatMap((needed) => supply(host, needed) ?? []);
  return waits.length > 0 ? Promise.all(waits) : undefined;
}

/** Nest has no instance to hold back for statics and listed classes, so their transient advice is made here. */
export async function supplyUnmanaged(roster: Roster): Promise<void> {
  for (const [subject, host] of roster.entries()) {
    if (host.provider) continue;
    const isTransient = (needed: Provider): boolean => host.app.graph.lifetimeOf(needed) === 'transient';
    await whenSupplied(host, needsOf(host.usesOn(subject)).filter(isTransient));
  }
}

const loading = new WeakMap<Host, Map<Provider, Promise<void>>>();

function supply(host: Host, needed: Provider): Promise<void> | undefined {
  const { provider, contextId, app } = host;
  const lifetime = app.graph.lifetimeOf(needed);
  if (lifetime === 'singleton' ? isConstructed(needed) : host.loaded?.has(needed)) return undefined;
  // Nest loads request-scoped advice for a provider by itself, but not for what `ModuleRef.create` makes.
  if (lifetime === 'request' && (provider ?? !contextId)) return undefined;
  if (provider && !app.graph.tryToWait(provider, needed)) return undefined;
  if (lifetime === 'singleton') return whenConstructed(needed);

  return getOrAdd(
    getOrAdd(loading, host, () => new Map()),
    needed,
    async () => {
      const instance = await loadInstance(needed, contextId);
      (host.loaded ??= new Map()).set(needed, instance);
    },
  );
}
