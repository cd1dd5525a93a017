import { dropIfPromise } from '../../../async/refuse-promise.js';
import { AdviceUsageError } from '../../../core.js';
import { isThenable } from '../../../results/result-kind.js';

// Evictions find entries through groups. Every entry is in the group of all entries, and may also be in its tenant's.
// An eviction without a tenant goes to the first, so it reaches every entry, also from an app that knows no tenants.

/** The `shared` entries are kept as those of one more tenant, under a name that no user can give. */
export const SHARED = '';

/** A tenant, `SHARED`, or `undefined` for the group of all entries. */
export type Group = string | undefined;

const ONLY_ALL_ENTRIES: readonly Group[] = [undefined];

export function groupsOfEntry(tenant: string | undefined): readonly Group[] {
  return tenant === undefined ? ONLY_ALL_ENTRIES : [tenant, undefined];
}

/** A tenant's eviction always goes to the shared entries too, because another app may have some. */
export function groupsOfEviction(tenant: string | undefined): readonly Group[] {
  return tenant === undefined ? ONLY_ALL_ENTRIES : [tenant, SHARED];
}

/** Asks the `tenant` option for the tenant of the present code. It gives `undefined` if there is none. */
export function currentTenant(option: (() => unknown) | undefined): string | undefined {
  const tenant = option?.();
  if (tenant === undefined || tenant === null) return undefined;
  if (typeof tenant === 'string' && tenant !== SHARED) return tenant;
  if (typeof tenant === 'number' && Number.isFinite(tenant)) return String(tenant);
  dropIfPromise(tenant);
  throw new AdviceUsageError(
    `The "tenant" of CacheAdviceModule gave ${describeWithoutContents(tenant)}. Return the tenant's id as a non-empty ` +
      'string or a finite number, or undefined if there is no tenant.',
  );
}

function describeWithoutContents(value: unknown): string {
  if (value === '') return 'an empty string';
  if (typeof value === 'number') return String(value);
  if (isThenable(value)) return 'a promise';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}
