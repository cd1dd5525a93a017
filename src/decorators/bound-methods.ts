import { AdviceUsageError } from '../errors/advisor.error.js';
import { declaresMethod } from '../reflect/guesses/about-classes.js';
import {
  classNameOf,
  classOf,
  isPrototype,
  lineageOf,
  ownProperty,
  type Key,
  type Method,
} from '../reflect/objects.js';

/** A getter that a decorator has put in a method's place, to bind the method to each object that reads it. */
export interface MethodGetter {
  readonly get: Method;
  readonly set?: Method;
}

/** Whether the descriptor is a `MethodGetter`, and not an accessor that is written in the class. */
export function isMethodGetter(holder: object, key: Key, descriptor: object): descriptor is MethodGetter {
  const { get } = descriptor as Partial<MethodGetter>;
  if (!get || get.name.startsWith('get ')) return false;
  // While a method's decorators run, the class still has it as it was written.
  if (typeof ownProperty(holder, key)?.value === 'function') return true;
  // The source does not tell which symbol a method has, so the getter has to show that it holds one.
  if (typeof key === 'symbol') return methodBehind(holder, key, descriptor as MethodGetter) !== undefined;
  const classSides = isPrototype(holder) ? [holder] : lineageOf(holder);
  return classSides.some((ancestor) => declaresMethod(classOf(ancestor), key));
}

/** The method, if the getter gives it unbound on the prototype and the setter replaces it, as autobind's do. */
export function methodBehind(holder: object, key: Key, { get, set }: MethodGetter): Method | undefined {
  if (!set || !isPrototype(holder)) return undefined;
  const method = withoutRedefining(holder, key, () => get.call(holder));
  if (typeof method !== 'function') return undefined;
  const probe = (): void => {};
  const isReplaceable = withoutRedefining(holder, key, () => {
    set.call(holder, probe);
    const isReplaced = get.call(holder) === probe;
    set.call(holder, method);
    return isReplaced;
  });
  return isReplaceable ? (method as Method) : undefined;
}

/** Gives nothing if `work` throws, or if it defines the property anew, which is then undone. */
function withoutRedefining(holder: object, key: Key, work: () => unknown): unknown {
  const before = ownProperty(holder, key)!;
  let result: unknown;
  try {
    result = work();
  } catch {
    // The getter needs an instance, and the caller refuses the method.
  }
  const after = ownProperty(holder, key);
  if (after?.get === before.get && after?.value === before.value) return result;
  Reflect.defineProperty(holder, key, before);
  return undefined;
}

export function hiddenBehindGetter(holder: object, key: Key): AdviceUsageError {
  return new AdviceUsageError(
    `${classNameOf(holder)}#${String(key)} cannot be advised from here: another decorator has turned the method ` +
      'into a getter that does not give it back. Write the advice on the method, below that decorator, or leave ' +
      'the method out with @SkipAdvice().',
  );
}
