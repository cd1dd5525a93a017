import { AdviceUsageError } from '../errors/advisor.error.js';
import type { Call, Site } from './advice.js';
import { dataProperty } from '../reflect/objects.js';

export function fullNameOf({ className, methodName }: Pick<Call, 'className' | 'methodName'>): string {
  return `${className}#${methodName}`;
}

/** For `prepare`. @param what the thing that has to wait, as the start of a sentence */
export function requireWaitable({ returns }: Site, what: string): void {
  if (returns !== 'unknown') return;
  throw new AdviceUsageError(
    `${what} has to wait, and a synchronous method or a generator cannot. ` +
      'Make the method async, or declare its return type as a Promise or an Observable.',
  );
}

/** Such advice meets helpers and methods with no declared type, and has to make the best of each. */
export function isOnManyMethods({ source }: Site): boolean {
  return source === 'class' || source === 'pointcut';
}

/** For `prepare`. */
export function refuseGenerator({ handler }: Site): void {
  if (!String(dataProperty(handler, Symbol.toStringTag)).endsWith('GeneratorFunction')) return;
  throw new AdviceUsageError('A generator can be read only once. Return a Promise or an Observable instead.');
}
