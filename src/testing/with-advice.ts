import type { OptionsOf, OptionsThen } from '../decorators/advice-types.js';
import { sourcesOf } from '../decorators/options-from.js';
import type { TypedOptions } from '../decorators/typed-options.js';
import { checkHooks } from '../bootstrap/found/hook-checks.js';
import { advisedMethodAt } from '../bootstrap/owners/method-facts.js';
import { prepare } from '../bootstrap/found/preparations.js';
import type { AppliedUse, AppOwner } from '../bootstrap/owners/app-owner.js';
import { Settings } from '../bootstrap/declared/settings.js';
import { AdviceUsageError } from '../errors/advisor.error.js';
import type { AdviceClass } from '../engine/advice.js';
import { Chain } from '../engine/chain.js';
import { layerOf } from '../engine/layer.js';
import { Wrapper } from '../engine/wrapper.js';
import { imitate } from '../engine/signature.js';
import type { AdviceUse } from '../engine/use.js';
import { classOf, isObject, type Method } from '../reflect/objects.js';
import { Origin } from '../reflect/origin.js';

/**
 * Gives `fn` under one advice, by the same rules as in an app, for a unit test of that advice. Its hooks see a
 * method of the class `Subject`, with the name of `fn`.
 */
export function withAdvice<Fn extends (...args: never[]) => unknown, Instance extends object>(
  fn: Fn,
  advice: Instance,
  ...[given]: OptionsThen<OptionsOf<Instance>, [], NoInfer<TypedOptions<OptionsOf<Instance>, Fn, unknown>>>
): Fn {
  if (typeof fn !== 'function' || typeof advice !== 'object' || advice === null) {
    throw new AdviceUsageError(
      'withAdvice takes a function and an instance of an advice, as in withAdvice(fn, new MyAdvice()).',
    );
  }
  const type = classOf(advice) as AdviceClass;
  const options: unknown = given ?? {};
  const injected = injectedWithoutApp(type, options);
  class Subject {}
  const subject = new Subject();
  const method = fn as unknown as Method;
  const wrapper = new Wrapper(
    { holder: Subject.prototype, key: fn.name || 'method', field: 'value' },
    method,
  );
  const use: AdviceUse = {
    advice: type,
    options,
    source: 'method',
    order: 0,
    callbackErrors: undefined,
    origin: new Origin(withAdvice),
  };
  const applied: AppliedUse = { use, wrapper, subject, owner: {} as AppOwner };
  const prepared = checkAndPrepare(applied, advice, options, injected);
  const facts = advisedMethodAt(wrapper, subject, false, () => Subject.name);
  const layer = layerOf(use, type, { method: facts, advice, options, prepared, injected }, new Settings());
  const chain = new Chain(wrapper, subject, () => [layer]);
  return imitate(method, function (...args) {
    return chain.step(isObject(this) ? this : subject, args);
  }) as unknown as Fn;
}

/**
 * Checks the hooks and runs `prepare`. A plain function has no declared return type, so the fix that an app would
 * suggest is replaced.
 */
function checkAndPrepare(
  applied: AppliedUse,
  advice: object,
  options: unknown,
  injected: undefined[],
): unknown {
  try {
    checkHooks(advice, applied);
    return prepare(applied, advice, options, injected);
  } catch (error) {
    if (!(error instanceof AdviceUsageError)) throw error;
    const fix = 'Give withAdvice an async function. For an Observable, use Test.createTestingModule.';
    throw new AdviceUsageError(error.message.replace(/Make the method async.*/, fix), { cause: error.cause });
  }
}

function injectedWithoutApp(type: AdviceClass, options: unknown): undefined[] {
  const wanted =
    sourcesOf(options).length > 0 ? [{ optional: false }] : (type.inject?.(options as never) ?? []);
  if (wanted.every((one) => typeof one === 'object' && one.optional)) return wanted.map(() => undefined);
  throw new AdviceUsageError(
    `With these options ${type.name} needs a provider, and withAdvice has no app. Use Test.createTestingModule.`,
  );
}
