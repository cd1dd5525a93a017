import type { CallbackError } from '../errors/callback.error.js';
import type { EventBus } from '../events/event-bus.js';
import type { Advice, CallbackErrorMode, Returns } from './advice.js';
import type { Class } from '../reflect/objects.js';
import type { Origin } from '../reflect/origin.js';

/** Runs what is left of a call: some advice and the method, or only the method. */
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

/** One advice on one method, resolved and ready to run. */
export interface Layer {
  /** Stays the same when the chain is rebuilt. */
  readonly use: object;
  readonly method: AdvisedMethod;
  readonly advice: Advice;
  readonly name: string;
  /** The name for messages, as the user wrote it: `Retryable`, where `name` is `CallRetrier`. */
  readonly writtenName: string;
  readonly isRequired: boolean;
  readonly origin: Origin;
  readonly options: unknown;
  readonly prepared: unknown;
  readonly injected: readonly unknown[];
  readonly onFailure: CallbackErrorMode | 'passive';
  /** Whether its after-hooks wait for a lazy query. */
  readonly followsQueries: boolean;
  readonly reporter: Reporter;
}

/** A layer in its place in a chain. The flags spare the hot path a lookup on each advice's own class. */
export interface Link extends Layer {
  readonly hasBefore: boolean;
  readonly hasAfter: boolean;
  readonly hasAfterThrowing: boolean;
  readonly hasAfterFinally: boolean;
  /** What `proceed` runs, if the advice has an `around` or an `aroundRun`. */
  readonly next: Step | undefined;
}
