import { Injectable } from '@nestjs/common';
import { setMaxListeners } from 'node:events';
import { catchError, concatWith, defer, EMPTY, filter, NEVER, Observable, takeUntil, throwError } from 'rxjs';
import { createAdvisor, type Advice, type AroundCall, type Site } from '../../core.js';
import { checkOptions } from '../../errors/check-options.js';
import { subscribedInside } from '../../support/async-context.js';
import { milliseconds, required, type Rules } from '../../support/option-rules.js';
import { kindOf } from '../../support/result-kind.js';
import { LogWriter } from '../../support/logs/log-writer.js';
import { inPlaceOf } from '../../support/stand-ins.js';
import { describeFailure } from '../shared/masked-call.js';
import { currentSignal, onAbort, withSignal } from '../shared/signal.js';
import { placeOf, requireWaitable } from '../shared/sites.js';
import { CallTimeoutError } from './call-timeout.error.js';

/** Options of `@TimeLimited`. */
export interface TimeLimitedOptions {
  /** The limit: until a Promise settles, or from each subscription until an Observable completes. Required, here or as a default. */
  ms?: number;
}

const RULES: Rules<TimeLimitedOptions> = { ms: required(milliseconds(1)) };

type LimitedCall = AroundCall<TimeLimitedOptions, unknown, Site>;

/** The advice behind `@TimeLimited`. */
@Injectable()
export class TimeLimiter implements Advice<TimeLimitedOptions, unknown, Site> {
  private readonly logger = new LogWriter(TimeLimiter.name);

  prepare(site: Site<TimeLimitedOptions>): Site {
    checkOptions(site.options, RULES);
    requireWaitable(site, 'A time limit');
    return site;
  }

  around(call: LimitedCall): unknown {
    currentSignal()?.throwIfAborted();
    return call.prepared.returns === 'promise' ? this.limitPromise(call) : limitObservable(call);
  }

  private limitPromise(call: LimitedCall): Promise<unknown> {
    const controller = newController();
    const { signal } = controller;
    return new Promise((resolve, reject) => {
      const stopClock = startClock(call, controller, currentSignal(), reject);
      new Promise((settle) => settle(withSignal(signal, () => call.proceed()))).then(
        (value) => (stopClock(), resolve(value)),
        (error: unknown) => (
          stopClock(),
          signal.aborted ? this.noteLateFailure(call, error, signal) : reject(error)
        ),
      );
    });
  }

  /** The caller has had its answer. Work that merely obeyed the signal is not worth a line. */
  private noteLateFailure(call: LimitedCall, error: unknown, { reason }: AbortSignal): void {
    if (error === reason || (error as Partial<Error> | null)?.cause === reason) return;
    const failure = describeFailure(error, call.prepared, call.args);
    this.logger.report('warn', `${placeOf(call)} failed after its time limit, with ${failure}`);
  }
}

/** The method's body and the first subscription share a signal. Each later subscription has its own. */
function limitObservable(call: LimitedCall): unknown {
  const outerAtCall = currentSignal();
  let unused: AbortController | undefined = newController();
  const result = withSignal(unused.signal, () => call.proceed());
  if (kindOf(result, false) !== 'observable') return result;
  const source = result as Observable<unknown>;
  const limited = new Observable((subscriber) => {
    const controller = unused ?? newController();
    unused = undefined;
    const expiry = new Observable<never>((clock) =>
      startClock(call, controller, currentSignal() ?? outerAtCall, (reason) => clock.error(reason)),
    );
    const work = subscribedInside((subscribe) => withSignal(controller.signal, subscribe), source);
    return silentOnceAborted(work, controller.signal).pipe(takeUntil(expiry)).subscribe(subscriber);
  });
  return inPlaceOf(source, limited);
}

/** The subscriber is to get the timeout, not the error or the completion that the work makes of the abort. */
function silentOnceAborted(work: Observable<unknown>, signal: AbortSignal): Observable<unknown> {
  return work.pipe(
    filter(() => !signal.aborted),
    catchError((error: unknown) => (signal.aborted ? NEVER : throwError(() => error))),
    concatWith(defer(() => (signal.aborted ? NEVER : EMPTY))),
  );
}

function newController(): AbortController {
  const controller = new AbortController();
  // Any number of calls may run below one limit, and each removes its listener.
  setMaxListeners(0, controller.signal);
  return controller;
}

/** Gives up when this limit or an outer one runs out. Returns the function that takes the timer and listener away. */
function startClock(
  call: LimitedCall,
  controller: AbortController,
  outer: AbortSignal | undefined,
  giveUp: (reason: unknown) => void,
): () => void {
  const ms = call.options.ms!;
  let stopListening: (() => void) | undefined = undefined;
  const stop = (): void => (clearTimeout(timer), stopListening?.());
  const expire = (reason: unknown): void => {
    stop();
    controller.abort(reason);
    giveUp(reason);
  };
  const timer = setTimeout(() => expire(new CallTimeoutError(call.className, call.methodName, ms)), ms);
  stopListening = onAbort(outer, () => expire(outer!.reason));
  return stop;
}

/** Fails a call that takes too long with `CallTimeoutError`, and aborts the `currentSignal()` of all work below it. */
export const TimeLimited = createAdvisor(TimeLimiter);
