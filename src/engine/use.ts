import type { Advice, AdviceClass, AdviceSource, CallbackErrorMode, Hook } from './advice.js';
import type { Origin } from '../reflect/origin.js';

/** An advice class, or a `forwardRef` to one. */
export type AdviceReference = AdviceClass | { forwardRef: () => unknown };

/** A call of `combineAdvisors` that a use is part of. */
export interface Combination {
  readonly origin: Origin;
  /** The user's own decorator factory, if that made the call. */
  readonly factory: { readonly name: string; readonly calledAt: Origin } | undefined;
}

/** What `describe` needs to name a use's decorator, and to find its line. */
interface Decoration {
  /** What the decorator is on, as `Shop` or `Shop#buy`. */
  readonly decorated: string;
  /** Where `createAdvisor` made the decorator, if it did. */
  readonly createdAt?: Origin;
  readonly combination?: Combination;
}

/** A use is one advice or callback as the user declared it: in a decorator, a pointcut or a call of `Advisor`. */
interface UseBase {
  readonly source: AdviceSource;
  readonly order: number;
  readonly callbackErrors: CallbackErrorMode | undefined;
  readonly origin: Origin;
  /** The name of the library's decorator that declared it. Its user may never have heard of the advice class. */
  readonly decoratorName?: string;
  /** Missing unless a decorator declared it. */
  readonly decoration?: Decoration;
  /**
   * The module that brought the use, unless it is written on the class. Other modules see it only once that one has
   * loaded.
   */
  readonly addedBy?: object;
  /** Once it is attached as a callback: a number that gives the order in which callbacks were added. */
  sequence?: number;
}

/** A use of an advice provider, with its options. */
export interface AdviceUse extends UseBase {
  readonly advice: AdviceReference;
  readonly options: unknown;
  /** The pointcut that it comes from. Modules that load side by side may each bring the same one. */
  readonly pointcut?: object;
}

/** A use of a function as a single hook. */
export interface CallbackUse extends UseBase {
  readonly advice?: undefined;
  readonly name: string;
  readonly hook: Hook;
  readonly options: { readonly passive?: boolean };
  /** Missing while the provider whose method is the callback has not been constructed. */
  hooks: Advice | undefined;
  /** The token of the provider whose method is the callback. */
  readonly providerToken?: unknown;
}

export type Use = AdviceUse | CallbackUse;

/** The advice class, or nothing if a `forwardRef` gives something that is no function. */
export function resolveAdvice(reference: AdviceReference): AdviceClass | undefined {
  const advice = typeof reference === 'function' ? reference : reference.forwardRef();
  return typeof advice === 'function' ? (advice as AdviceClass) : undefined;
}

export function isRequired({ advice }: Use): boolean {
  return Boolean(advice && resolveAdvice(advice)?.required);
}

/** The name of the advice class, or of the callback. */
export function nameOf(use: Use): string {
  return use.advice ? (resolveAdvice(use.advice)?.name ?? 'forwardRef(undefined)') : use.name;
}

/** The name that the user wrote, for messages: that of a built-in decorator, or else of the advice or callback. */
export function writtenNameOf(use: Use): string {
  return (use.advice && use.decoratorName !== 'Advise' && use.decoratorName) || nameOf(use);
}
