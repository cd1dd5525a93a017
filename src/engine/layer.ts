import type { CallbackError } from '../errors/callback.error.js';
import type { EventBus } from '../events/event-bus.js';
import type { Advice, AdviceClass, CallbackErrorMode, Hook, Returns } from './advice.js';
import type { Class } from '../reflect/objects.js';
import { idleHooksOf, type IdleStart } from './idle-hooks.js';
import { writtenNameOf, type Use } from './use.js';

/** Runs what is left of a call: some layers and the method, or only the method. */
export type Step = (receiver: unknown, args: readonly unknown[]) => unknown;

/** The method that a chain is built for. */
export interface AdvisedMethod {
  /** The key for what calls have shown of the method's results. It stays the same when the chain is rebuilt. */
  readonly identity: object;
  readonly className: string;
  readonly methodName: string;
  readonly returns: Returns;
  /** Whether the method is `async`, so that its promise cannot have extra members such as `cancel`. */
  readonly isAsync: boolean;
  /** Serves as the receiver when a static method or an arrow property is called without one. */
  readonly detachedFrom: object | undefined;
  providerName(): string;
  metadata(key: unknown): unknown;
}

/** The key of a built-in's `MethodProbe`. */
export const PROBE_METHOD = Symbol('probe method');

/** For advice that has to tell the method's own work from that of the advice further in. It wraps a chain's last step. */
export type MethodProbe = (callMethod: Step, method: AdvisedMethod) => Step;

/** The app, as far as a call has to report to it. */
export interface Reporter {
  readonly events: EventBus;
  /** The error classes that reach the caller unchanged from a hook. */
  readonly passErrors: readonly Class[];
  /** @param isThrown whether the error is on its way to the caller, who then has the job of logging it */
  report(error: CallbackError, isThrown: boolean): void;
}

/** What the app has found for a use on one method. */
interface Resolved {
  readonly method: AdvisedMethod;
  readonly advice: Advice;
  readonly options: unknown;
  /** What `prepare` gave. */
  readonly prepared: unknown;
  readonly injected: readonly unknown[];
}

/** One use on one method, resolved and ready to run. */
export interface Layer extends Resolved {
  /** Stays the same when the chain is rebuilt. */
  readonly use: Use;
  /** The name for messages, as the user wrote it: `Retryable`, where the advice class is `CallRetrier`. */
  readonly writtenName: string;
  readonly isRequired: boolean;
  readonly onFailure: CallbackErrorMode | 'passive';
  /** Whether its after-hooks wait for a lazy query. */
  readonly followsQueries: boolean;
  readonly reporter: Reporter;
  // These flags spare the hot path a lookup on each advice's own class.
  readonly hasBefore: boolean;
  /** Whether it has an `around` or an `aroundRun`, inside which the rest of the chain runs. */
  readonly nests: boolean;
  readonly hasAfter: boolean;
  readonly hasAfterThrowing: boolean;
  readonly hasAfterFinally: boolean;
  readonly idleStart: IdleStart | undefined;
  /** If the layer nests: what `proceed` runs. Its chain sets this. A field of each call would slow the call. */
  inner: Step | undefined;
}

/** @param type the advice class, which a callback does not have */
export function layerOf(
  use: Use,
  type: AdviceClass | undefined,
  { method, advice, options, prepared, injected }: Resolved,
  app: Reporter & { readonly callbackErrors: CallbackErrorMode },
): Layer {
  const isPassiveCallback = !use.advice && use.options.passive;
  const chosen = isPassiveCallback
    ? 'passive'
    : (use.callbackErrors ?? (type?.passive ? 'passive' : app.callbackErrors));
  const idle = idleHooksOf(advice, { prepared, injected });
  const has = (hook: Hook): boolean => Boolean(advice[hook]) && !idle?.always.includes(advice[hook]);
  return {
    use,
    method,
    advice,
    options,
    prepared,
    injected,
    writtenName: writtenNameOf(use),
    isRequired: type?.required === true,
    onFailure: type?.required ? 'throw' : chosen,
    followsQueries: method.returns === 'promise' || type?.followsQueries === true,
    reporter: app,
    hasBefore: has('before'),
    nests: has('around') || Boolean(advice.aroundRun),
    hasAfter: has('after'),
    hasAfterThrowing: has('afterThrowing'),
    hasAfterFinally: has('afterFinally'),
    idleStart: idle?.start,
    inner: undefined,
  };
}
