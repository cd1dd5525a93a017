import { AdviceUsageError } from '../errors/advisor.error.js';
import { dataProperty } from '../reflect/objects.js';
import type { Call, Site } from '../engine/advice.js';

/** Names a method as `Class#method`. */
export function fullNameOf({ className, methodName }: Pick<Call, 'className' | 'methodName'>): string {
  return `${className}#${methodName}`;
}

/** @param subject what has to wait, as the start of a sentence */
export function hasToWait(subject: string): AdviceUsageError {
  return new AdviceUsageError(
    `${subject} has to wait, and a synchronous method or a generator cannot. ` +
      'Make the method async, or declare its return type as a Promise or an Observable.',
  );
}

/** For `prepare`: throws unless the method is known to be asynchronous. */
export function requireWaitable({ returns }: Site, subject: string): void {
  if (returns === 'unknown') throw hasToWait(subject);
}

/** Whether the advice is on a class or from a pointcut. It should then let a synchronous method pass, not refuse it. */
export function isOnManyMethods({ source }: Site): boolean {
  return source === 'class' || source === 'pointcut';
}

/** For the `prepare` of advice that reads a result more than once. */
export function refuseGenerator({ handler }: Site): void {
  if (!String(dataProperty(handler, Symbol.toStringTag)).endsWith('GeneratorFunction')) return;
  throw new AdviceUsageError('A generator can be read only once. Return a Promise or an Observable instead.');
}
