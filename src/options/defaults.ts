import { isPlainObject } from '../reflect/objects.js';

/** Options over defaults, key by key. Options that are not a plain object replace the defaults whole. */
export function withDefaults(options: unknown, defaults: unknown): unknown {
  if (options === undefined) return defaults;
  if (!isPlainObject(options) || !isPlainObject(defaults)) return options;
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return { ...defaults, ...Object.fromEntries(given) };
}
