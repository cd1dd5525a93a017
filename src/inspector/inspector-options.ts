import type { CanActivate, Type } from '@nestjs/common';
import { AdviceUsageError } from '../core.js';
import { checkOptions } from '../options/check-options.js';
import { aBoolean, anything, rule, type Rules } from '../options/option-rules.js';
import { isObject } from '../reflect/objects.js';

/** Options of `InspectorModule`. */
export interface InspectorOptions {
  /** Where the page is served, below any global prefix. It needs `password` or `guard`. Without it there is no page. */
  path?: string;
  /** For HTTP Basic, with any user name. At least 12 characters. */
  password?: string;
  /** A guard class or instance that decides who gets in. With `password`, both must agree. */
  guard?: Type<CanActivate> | CanActivate;
  /** `true` lets the page start a watch, and trip and reset circuits. Otherwise it only reads. */
  allowControl?: boolean;
}

export const INSPECTOR_OPTIONS = Symbol('InspectorModule options');

const MIN_PASSWORD = 12;

const RULES: Rules<InspectorOptions> = {
  path: rule(
    "a plain path, such as 'inspector' or 'admin/inspector'",
    (value) => typeof value === 'string' && /^\/?[\w~-][\w.~-]*(\/[\w.~-]+)*\/?$/.test(value),
  ),
  // `faultInAccess` checks the password, since a rule's message would show it.
  password: anything,
  guard: rule(
    'a guard: a class or an object with a canActivate method',
    (value) => typeof value === 'function' || (isObject(value) && 'canActivate' in value),
  ),
  allowControl: aBoolean,
};

/** Gives a copy of the options. Throws if they are invalid, or if the page would have neither a password nor a guard. */
export function checkedOptions(options: InspectorOptions): InspectorOptions {
  checkOptions(options, RULES, 'InspectorModule');
  const fault = options.path === undefined ? undefined : faultInAccess(options);
  if (fault) throw new AdviceUsageError(`InspectorModule: ${fault}`);
  return { ...options };
}

/** A `password` or `guard` that is given as `undefined` is refused: it comes from an unset variable or a circular import. */
function faultInAccess(options: InspectorOptions): string | undefined {
  const { password, guard } = options;
  if ('guard' in options && guard === undefined) {
    return '"guard" is undefined. That happens if two files import each other. Give a guard, or leave the option out.';
  }
  if (!('password' in options)) {
    return guard
      ? undefined
      : 'With a "path", give a "password" or a "guard", or anyone could open the page.';
  }
  if (typeof password === 'string' && password.trim().length >= MIN_PASSWORD) return undefined;
  const found = password === undefined ? 'missing' : typeof password === 'string' ? 'too short' : 'no string';
  return `"password" is ${found}. Give one of at least ${MIN_PASSWORD} characters.`;
}
