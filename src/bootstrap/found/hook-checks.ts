import { AdviceResolutionError, AdviceUsageError } from '../../errors/advisor.error.js';
import { HOOKS, type Advice } from '../../engine/advice.js';
import { cannotWait } from '../../engine/failure.js';
import { hasToWait } from '../../options/method-checks.js';
import { nameOf } from '../../engine/use.js';
import { assignsHook, mentionsAnyHook } from '../../reflect/guesses/about-classes.js';
import {
  dataProperty,
  isAsyncFunction,
  isObject,
  lineageOf,
  prototypeOf,
  type Class,
} from '../../reflect/objects.js';
import type { AppliedUse } from '../owners/app-owner.js';
import { describeUse } from './site.js';

export const ALL_HOOKS = ['prepare', ...HOOKS, 'aroundRun'] as const;

/** Throws unless the advice has a hook, and has no asynchronous hook that the method cannot wait for. */
export function checkHooks(advice: unknown, applied: AppliedUse): asserts advice is Advice {
  if (!isObject(advice) || !ALL_HOOKS.some((hook) => typeof Reflect.get(advice, hook) === 'function')) {
    throw noHook(applied);
  }
  checkWaiting(advice, applied);
}

/** Like `checkHooks`, for advice that has no instance yet. A hook may be a class field, which only the source shows. */
export function checkHooksOfClass(type: Class, applied: AppliedUse): void {
  const isOnPrototype = ALL_HOOKS.some((hook) => hook in prototypeOf(type));
  if (!isOnPrototype && !lineageOf(type).some((ancestor) => mentionsAnyHook(ancestor, ALL_HOOKS))) {
    throw noHook(applied);
  }
  checkWaiting(prototypeOf(type), applied);
}

/** For advice that has no instance yet. A hook that is a class field shows only as an assignment in the source. */
export function classHasHook(type: Class, hook: string): boolean {
  return hook in prototypeOf(type) || lineageOf(type).some((ancestor) => assignsHook(ancestor, hook));
}

function checkWaiting(advice: object, applied: AppliedUse): void {
  const { wrapper } = applied;
  if (Reflect.get(advice, 'aroundRun') !== undefined) {
    if (Reflect.get(advice, 'around') !== undefined) {
      throw new AdviceUsageError(
        `${describeUse(applied)} has both around and aroundRun. Keep one of the two hooks.`,
      );
    }
    if (wrapper.returns === 'unknown') throw withWayOut(hasToWait(describeUse(applied)), applied);
  }
  if (isAsyncHook(advice, 'around') && wrapper.returns !== 'promise') {
    throw withWayOut(cannotWait(describeUse(applied), 'around'), applied);
  }
  if (isAsyncHook(advice, 'before') && wrapper.returns === 'unknown') {
    throw withWayOut(cannotWait(describeUse(applied), 'before'), applied);
  }
}

/** Advice on many methods also meets synchronous helpers, which are better left out than made asynchronous. */
function withWayOut(error: AdviceUsageError, { use, wrapper }: AppliedUse): AdviceUsageError {
  if (use.source !== 'class' && use.source !== 'pointcut') return error;
  const except =
    use.source === 'class'
      ? `, or give the class's decorator except: ['${String(wrapper.location.key)}']`
      : '';
  return new AdviceUsageError(
    `${error.message} To leave the method out, put @SkipAdvice(${nameOf(use)}) on it${except}.`,
  );
}

/** A Proxy around the advice may hand out a plain function in place of an `async` hook, so both are looked at. */
function isAsyncHook(advice: object, hook: string): boolean {
  const given: unknown = Reflect.get(advice, hook);
  return given !== undefined && (isAsyncFunction(given) || isAsyncFunction(dataProperty(advice, hook)));
}

function noHook(applied: AppliedUse): AdviceResolutionError {
  return new AdviceResolutionError(
    `${describeUse(applied)} cannot run, because its provider has no hook. Give it one of ${ALL_HOOKS.join(', ')}.`,
  );
}
