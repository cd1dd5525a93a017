// A query object keeps a statement and the values that are bound to it side by side, as in `{ text, values }`.
import { types } from 'node:util';
import { isObject, isPlainObject, ownProperty } from '../../reflect/objects.js';
import type { MaskingRules } from '../masking/masking-rules.js';
import { mayNameSecret } from '../masking/neighbours.js';
import { nameFrom, Secrecy, stricter } from '../masking/secret-names.js';
import { secrecyOfBindings } from '../masking/sql.js';

/** How much of a statement is read. */
const MAX_QUERY = 10_000;

const STATEMENT_FIELDS = ['sql', 'text', 'query', 'strings'];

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

/**
 * The secrecy of the bound values as a whole. If they cannot be matched to the placeholders one by one, it is that of the
 * most secret column: for a batch of rows, a list of another length, or names that do not say which are secret.
 */
export function secrecyOfAllBindings(values: unknown, ofColumns: readonly Secrecy[] = []): Secrecy {
  if (!isObject(values)) return ofColumns[0] ?? Secrecy.none;
  const secret: Secrecy[] = ofColumns.filter((secrecy) => secrecy !== Secrecy.none);
  if (secret.length === 0) return Secrecy.none;
  const isMatched = !types.isProxy(values) && canBeMatched(values, ofColumns, secret.length);
  return isMatched ? Secrecy.none : secret.reduce(stricter);
}

function canBeMatched(values: object, ofColumns: readonly Secrecy[], secrets: number): boolean {
  if (Array.isArray(values)) {
    const isRow = (index: number): boolean => {
      const item: unknown = ownProperty(values, String(index))?.value;
      return types.isProxy(item) || Array.isArray(item) || isPlainObject(item);
    };
    // A list that ends before the first harmless column has every item masked already.
    if (values.length <= ofColumns.findIndex((secrecy) => secrecy !== Secrecy.secret)) return true;
    return values.length === ofColumns.length && !(isRow(0) && isRow(values.length - 1));
  }
  if ([...BINDING_FIELDS].some((field) => Object.hasOwn(values, field))) return true;
  const names = ArrayBuffer.isView(values) ? [] : Object.keys(values).slice(0, 2 * ofColumns.length);
  return names.filter((name) => nameFrom(name).secrecy >= Secrecy.text).length >= secrets;
}

/** The secrecy of each bound value, by its position. Missing unless the object's statement may name a secret. */
export function secrecyOfBindingsIn(query: unknown, rules: MaskingRules): Secrecy[] | undefined {
  if (!isObject(query) || types.isProxy(query)) return undefined;
  for (const field of STATEMENT_FIELDS) {
    const text = statementOf(ownProperty(query, field)?.value, field === 'strings');
    const secrecies = mayNameSecret(text, rules) ? secrecyOfBindings(text, rules) : [];
    if (secrecies.length > 0) return secrecies;
  }
  return undefined;
}

/**
 * The start of a text, or of the strings of a tagged template with a placeholder for each value between them.
 * @param isTemplate whether any list counts as such strings, as in `Prisma.sql`. A tag's own argument is known by its `raw`.
 */
export function statementOf(value: unknown, isTemplate = false): string | undefined {
  if (typeof value === 'string') return value.slice(0, MAX_QUERY);
  if (!isObject(value) || types.isProxy(value) || !Array.isArray(value)) return undefined;
  if (!isTemplate && !Object.hasOwn(value, 'raw')) return undefined;
  // Not `slice`, which would run the getters of an argument.
  const strings = Array.from(
    { length: Math.min(value.length, MAX_QUERY) },
    (_, index): unknown => ownProperty(value, String(index))?.value,
  );
  return strings.every((part) => typeof part === 'string')
    ? strings.join('?').slice(0, MAX_QUERY)
    : undefined;
}
