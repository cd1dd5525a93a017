import type { Advice, AdviceClass, AdviceSource, CallbackErrorMode, Hook } from './advice.js';
import type { Origin } from '../reflect/origin.js';

/** An advice class, or a `forwardRef` to one. */
export type AdviceReference = AdviceClass | { forwardRef: () => unknown };

interface Placed {
  readonly source: AdviceSource;
  readonly order: number;
  readonly callbackErrors: CallbackErrorMode | undefined;
  readonly origin: Origin;
  /** The module that brought it, unless it is written on the class. It counts only once that module has loaded. */
  readonly addedBy?: object;
}

/** An advice provider, put somewhere with these options. */
export interface AdviceUse extends Placed {
  readonly advice: AdviceReference;
  readonly options: unknown;
  /** Of a built-in decorator. Its user may never have heard of the advice class. */
  readonly decoratorName?: string;
  /** The pointcut that it comes from. Modules that load side by side may each bring the same one. */
  readonly pointcut?: object;
}

/** A function, put somewhere as a single hook. */
export interface CallbackUse extends Placed {
  readonly advice?: undefined;
  readonly name: string;
  readonly hook: Hook;
  /** Missing while the provider whose method is the callback has not been constructed. */
  hooks: Advice | undefined;
  /** That provider's token. */
  readonly providerToken?: unknown;
}

export type Use = AdviceUse | CallbackUse;

/** A `forwardRef` may give anything, so the result is only trusted once it is seen to be a function. */
export function resolveAdvice(reference: AdviceReference): AdviceClass | undefined {
  const advice = typeof reference === 'function' ? reference : reference.forwardRef();
  return typeof advice === 'function' ? (advice as AdviceClass) : undefined;
}

export function nameOf(use: Use): string {
  return use.advice ? (resolveAdvice(use.advice)?.name ?? 'forwardRef(undefined)') : use.name;
}

/** What messages call it. */
export function writtenNameOf(use: Use): string {
  return (use.advice && use.decoratorName) || nameOf(use);
}
