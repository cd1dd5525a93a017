import { AdviceResolutionError } from '../../errors/advisor.error.js';
import { HOOKS, type Advice } from '../../engine/advice.js';
import { cannotWait } from '../../engine/failure.js';
import {
  dataProperty,
  isAsyncFunction,
  isObject,
  lineageOf,
  prototypeOf,
  sourceOf,
  type Class,
} from '../../reflect/objects.js';
import { describeUse, type AppliedUse } from './applied-use.js';

const ALL_HOOKS = ['prepare', ...HOOKS] as const;

/** Throws unless this has a hook, and none that the method cannot wait for. */
export function checkHooks(advice: unknown, applied: AppliedUse): asserts advice is Advice {
  if (!isObject(advice) || !ALL_HOOKS.some((hook) => typeof Reflect.get(advice, hook) === 'function')) {
    throw noHook(applied);
  }
  checkWaiting(advice, applied);
}

/** The same before there is an instance. A hook may be a class field, of which only the source knows. */
export function checkHooksOfClass(type: Class, applied: AppliedUse): void {
  const hookName = new RegExp(`\\b(${ALL_HOOKS.join('|')})\\b`);
  const isOnPrototype = ALL_HOOKS.some((hook) => hook in prototypeOf(type));
  if (!isOnPrototype && !lineageOf(type).some((link) => hookName.test(sourceOf(link)))) throw noHook(applied);
  checkWaiting(prototypeOf(type), applied);
}

function checkWaiting(advice: object, applied: AppliedUse): void {
  const { wrapper } = applied;
  if (isAsyncHook(advice, 'around') && wrapper.returns !== 'promise') {
    throw cannotWait(describeUse(applied), 'around');
  }
  if (isAsyncHook(advice, 'before') && wrapper.returns === 'unknown') {
    throw cannotWait(describeUse(applied), 'before');
  }
}

/** A Proxy around the advice may give a wrapper that is not `async` itself. */
function isAsyncHook(advice: object, hook: string): boolean {
  const given: unknown = Reflect.get(advice, hook);
  return given !== undefined && (isAsyncFunction(given) || isAsyncFunction(dataProperty(advice, hook)));
}

function noHook(applied: AppliedUse): AdviceResolutionError {
  return new AdviceResolutionError(
    `${describeUse(applied)} cannot run, because its provider has no hook. Give it one of ${ALL_HOOKS.join(', ')}.`,
  );
}
