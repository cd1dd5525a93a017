import { types } from 'node:util';
import { isClassSyntax } from '../reflect/guesses/about-functions.js';
import { suggestNearest } from './nearest-name.js';
import { classNameOf, functionTagOf, isObject, isPlainObject } from '../reflect/objects.js';

/** What an option must be, in words and as a test. */
export interface Rule {
  readonly expected: string;
  readonly accepts: (value: unknown) => boolean;
  readonly required?: boolean;
  /** For a list: the rule of each item. */
  readonly item?: Rule;
}

/** Node fires a timer with a longer delay at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export const rule = (expected: string, accepts: Rule['accepts']): Rule => ({ expected, accepts });
export const required = (base: Rule): Rule => ({ ...base, required: true });

export const anything = rule('anything', () => true);
export const aBoolean = rule('true or false', (value) => typeof value === 'boolean');
export const aFunction = rule('a function', (value) => typeof value === 'function');
export const aSyncFunction = rule(
  'a synchronous function',
  (value) => typeof value === 'function' && functionTagOf(value) === undefined && !isClassSyntax(value),
);
export const anObject = rule(
  'an object',
  (value) => typeof value === 'object' && value !== null && !types.isPromise(value),
);
export const aName = rule('a non-empty string', (value) => typeof value === 'string' && value !== '');
export const aKey = rule('a name', (value) => typeof value === 'string' || typeof value === 'symbol');
export const aToken = rule('a provider token', (value) => aKey.accepts(value) || aFunction.accepts(value));
export const aNumber = rule('a finite number', Number.isFinite);

export const milliseconds = (min: number, max = MAX_TIMER_MS): Rule =>
  rule(
    `a number of milliseconds from ${min} to ${max}`,
    (value) => typeof value === 'number' && value >= min && value <= max,
  );

export const wholeNumber = (min: number): Rule =>
  rule(`a whole number of at least ${min}`, (value) => Number.isSafeInteger(value) && Number(value) >= min);

export const oneOf = (...allowed: readonly string[]): Rule =>
  rule(`one of ${allowed.map((name) => `'${name}'`).join(', ')}`, (value) =>
    allowed.includes(value as string),
  );

export const listOf = (item: Rule): Rule => ({
  ...rule(`a list, each item ${item.expected}`, (value) => Array.isArray(value) && value.every(item.accepts)),
  item,
});

export const either = (...rules: readonly Rule[]): Rule =>
  rule(rules.map(({ expected }) => expected).join(', or '), (value) =>
    rules.some((one) => one.accepts(value)),
  );

export const withMethods = (expected: string, ...names: readonly string[]): Rule =>
  rule(
    expected,
    (value) => isObject(value) && names.every((name) => typeof Reflect.get(value, name) === 'function'),
  );

export type Rules<Options> = Readonly<Record<keyof Options, Rule>>;

/** Says what is wrong with the options, a misspelt name included, or nothing if they are fine. */
export function faultIn(options: unknown, rules: Readonly<Record<string, Rule>>): string | undefined {
  if (typeof options !== 'object' || options === null || Array.isArray(options) || types.isPromise(options)) {
    return `The options must be an object, not ${show(options)}.`;
  }
  const unknownName = Object.keys(options).find((name) => !Object.hasOwn(rules, name));
  if (unknownName !== undefined) {
    return `There is no option "${unknownName}".${suggestNearest(unknownName, Object.keys(rules)) || ` The options are: ${Object.keys(rules).join(', ') || 'none'}.`}`;
  }
  for (const [name, { expected, accepts, required, item }] of Object.entries(rules)) {
    const value: unknown = Reflect.get(options, name);
    if (value === undefined ? required : !accepts(value)) {
      return `"${name}" must be ${expected}, not ${show(value)}.${faultyItemIn(value, item)}`;
    }
  }
  return undefined;
}

function faultyItemIn(list: unknown, item: Rule | undefined): string {
  if (!item || !Array.isArray(list) || list.length < 2) return '';
  const index = list.findIndex((one) => !item.accepts(one));
  return ` The item at index ${index} is ${show(list[index])}.`;
}

const FUNCTION_KINDS = new Map<unknown, string>([
  ['AsyncFunction', 'an async function'],
  ['GeneratorFunction', 'a generator function'],
  ['AsyncGeneratorFunction', 'an async generator function'],
]);

/** A value in words, exactly enough to show why a rule has refused it. An object's contents may be secret. */
export function show(value: unknown): string {
  if (Array.isArray(value)) {
    return `[${value.slice(0, 8).map(show).join(', ')}${value.length > 8 ? ', …' : ''}]`;
  }
  if (typeof value === 'function') {
    return isClassSyntax(value)
      ? `the class ${classNameOf(value)}`
      : (FUNCTION_KINDS.get(functionTagOf(value)) ?? 'a function');
  }
  if (types.isPromise(value)) return 'a promise';
  if (isObject(value)) return isPlainObject(value) ? 'an object' : `an instance of ${classNameOf(value)}`;
  if (typeof value === 'bigint') return `${value}n`;
  return typeof value === 'string' ? JSON.stringify(value) : String(value);
}
