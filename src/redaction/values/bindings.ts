// A query object keeps a statement and the values that are bound to it side by side, as in `{ text, values }`.
import { types } from 'node:util';
import { isObject, ownProperty } from '../../reflect/objects.js';
import type { MaskingRules } from '../masking/masking-rules.js';
import { mayNameSecret } from '../masking/neighbours.js';
import type { Secrecy } from '../masking/secret-names.js';
import { secrecyOfBindings } from '../masking/sql.js';

/** How much of a statement is read. */
export const MAX_QUERY = 10_000;

const STATEMENT_FIELDS = ['sql', 'text', 'query'];

/** The fields in which drivers and query builders keep bound values. */
export const BINDING_FIELDS: ReadonlySet<string> = new Set([
  'values', // pg, mysql2
  'parameters', // Kysely
  'params', // Drizzle
  'bindings', // Knex
  'args', // libSQL
  'replacements', // Sequelize
  'bind',
]);

/** The secrecy of each bound value, by its position. Missing unless the object's statement may name a secret. */
export function secrecyOfBindingsIn(query: unknown, rules: MaskingRules): Secrecy[] | undefined {
  if (!isObject(query) || types.isProxy(query)) return undefined;
  for (const field of STATEMENT_FIELDS) {
    const statement: unknown = ownProperty(query, field)?.value;
    const text = typeof statement === 'string' ? statement.slice(0, MAX_QUERY) : undefined;
    const secrecies = mayNameSecret(text, rules) ? secrecyOfBindings(text, rules) : [];
    if (secrecies.length > 0) return secrecies;
  }
  return undefined;
}
