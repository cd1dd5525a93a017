import type { Advice, AdviceClass, AdviceSource, CallbackErrorMode, Hook } from './advice.js';
import type { Origin } from '../reflect/origin.js';

/** An advice class, or a `forwardRef` to one. */
export type AdviceReference = AdviceClass | { forwardRef: () => unknown };

/** A use is one advice or callback as the user declared it: in a decorator, a pointcut or a call of `Advisor`. */
interface UseBase {
  readonly source: AdviceSource;
  readonly order: number;
  readonly callbackErrors: CallbackErrorMode | undefined;
  readonly origin: Origin;
  /**
   * The module that brought the use, unless it is written on the class. Other modules see it only once that one has
   * loaded.
   */
  readonly addedBy?: object;
}

/** A use of an advice provider, with its options. */
export interface AdviceUse extends UseBase {
  readonly advice: AdviceReference;
  readonly options: unknown;
  /** The name of a built-in decorator, for messages. Its user may never have heard of the advice class. */
  readonly decoratorName?: string;
  /** The pointcut that it comes from. Modules that load side by side may each bring the same one. */
  readonly pointcut?: object;
}

/** A use of a function as a single hook. */
export interface CallbackUse extends UseBase {
  readonly advice?: undefined;
  readonly name: string;
  readonly hook: Hook;
  /** Missing while the provider whose method is the callback has not been constructed. */
  hooks: Advice | undefined;
  /** The token of the provider whose method is the callback. */
  readonly providerToken?: unknown;
}

export type Use = AdviceUse | CallbackUse;

/** A `forwardRef` may give anything, so the result is only trusted once it is seen to be a function. */
export function resolveAdvice(reference: AdviceReference): AdviceClass | undefined {
  const advice = typeof reference === 'function' ? reference : reference.forwardRef();
  return typeof advice === 'function' ? (advice as AdviceClass) : undefined;
}

/** The name of the advice class, or of the callback. */
export function nameOf(use: Use): string {
  return use.advice ? (resolveAdvice(use.advice)?.name ?? 'forwardRef(undefined)') : use.name;
}

/** The name that the user wrote, for messages: the decorator's if it is known. */
export function writtenNameOf(use: Use): string {
  return (use.advice && use.decoratorName) || nameOf(use);
}
