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
import { describeUse, type UseSite } from './applied-use.js';

const ALL_HOOKS = ['prepare', ...HOOKS] as const;

/** Throws unless this has a hook, and none that the method cannot wait for. */
export function checkHooks(advice: unknown, at: UseSite): asserts advice is Advice {
  if (!isObject(advice) || !ALL_HOOKS.some((hook) => typeof Reflect.get(advice, hook) === 'function')) {
    throw noHook(at);
  }
  checkWaiting(advice, at);
}

/** The same before there is an instance. A hook may be a class field, of which only the source knows. */
export function checkHooksOfClass(type: Class, at: UseSite): void {
  const hookName = new RegExp(`\\b(${ALL_HOOKS.join('|')})\\b`);
  const isOnPrototype = ALL_HOOKS.some((hook) => hook in prototypeOf(type));
  if (!isOnPrototype && !lineageOf(type).some((link) => hookName.test(sourceOf(link)))) throw noHook(at);
  checkWaiting(prototypeOf(type), at);
}

function checkWaiting(advice: object, at: UseSite): void {
  const { wrapper } = at;
  if (isAsyncHook(advice, 'around') && wrapper.returns !== 'promise') {
    throw cannotWait(describeUse(at), 'around');
  }
  if (isAsyncHook(advice, 'before') && wrapper.returns === 'unknown') {
    throw cannotWait(describeUse(at), 'before');
  }
}

/** A Proxy around the advice may give a wrapper that is not `async` itself. */
function isAsyncHook(advice: object, hook: string): boolean {
  const given: unknown = Reflect.get(advice, hook);
  return given !== undefined && (isAsyncFunction(given) || isAsyncFunction(dataProperty(advice, hook)));
}

function noHook(at: UseSite): AdviceResolutionError {
  return new AdviceResolutionError(
    `${describeUse(at)} cannot run, because its provider has no hook. Give it one of ${ALL_HOOKS.join(', ')}.`,
  );
}
