import { Injectable } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { type Advice, type AroundCall, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { LogWriter } from '../../logging/log-writer.js';
import { milliseconds, required, type Rules } from '../../options/option-rules.js';
import { followQuery } from '../../results/lazy-query.js';
import { kindOf } from '../../results/result-kind.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { noteTimeLimit } from '../../context/abandoned-work.js';
import { describeFailure } from '../../redaction/masked-call.js';
import { warnOfUnguardedRun } from '../../results/wrap-result.js';
import { SignalScope } from '../../context/signal.js';
import { isOnManyMethods, fullNameOf, requireWaitable } from '../../engine/method-checks.js';
import { captureCallSite, rejectWithCallers, type CallSite } from './caller-stack.js';
import { startClock } from './clock.js';
import { limitObservable } from './limit-observable.js';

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
  private readonly logger = new LogWriter('TimeLimited');

  prepare(site: Site<TimeLimitedOptions>): Site {
    checkOptions(site.options, RULES);
    if (!isOnManyMethods(site)) requireWaitable(site, 'A time limit');
    noteTimeLimit();
    return site;
  }

  around(call: LimitedCall): unknown {
    const { returns } = call.prepared;
    const scope = new SignalScope();
    // A method that may be synchronous has to be let through.
    if (scope.outer?.aborted && returns !== 'unknown') throw scope.outer.aborted.reason;
    const startedAt = Date.now();
    let result: unknown;
    try {
      result = scope.run(call.proceed.bind(call));
    } catch (error) {
      scope.end();
      if (returns === 'promise') return Promise.reject(error);
      throw error;
    }
    const kind = kindOf(result);
    if (kind !== 'observable' && kind !== 'promise') scope.end();
    if (kind !== 'observable' && kind !== 'promise' && kind !== 'query') return result;

    const callSite = captureCallSite(TimeLimiter.prototype.around, kind === 'observable');
    if (kind === 'observable') return limitObservable(result as Observable<unknown>, call, callSite, scope);
    if (kind === 'promise') return this.limit(Promise.resolve(result), call, callSite, scope, startedAt);
    return followQuery(result as object, {
      run: (start) => {
        const ofRun = new SignalScope();
        return this.limit(ofRun.run(start), call, callSite, ofRun, Date.now());
      },
      lose: () => warnOfUnguardedRun(call, 'TimeLimited'),
    });
  }

  private limit(
    work: Promise<unknown>,
    call: LimitedCall,
    callSite: CallSite,
    scope: SignalScope,
    startedAt: number,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const outer = scope.outerSignal;
      const giveUp = (reason: unknown): void =>
        outer?.aborted ? reject(reason) : resolve(rejectWithCallers(reason as Error));
      const stopClock = startClock(call, callSite, scope, outer, giveUp, startedAt);
      const end = (): void => (stopClock(), scope.end());
      const fail = (error: unknown): void => {
        end();
        if (scope.aborted) this.noteLateFailure(call, error, scope.aborted.reason);
        else reject(error);
      };
      // V8 finds the callers for an async stack trace only along one unbroken line of promises to `resolve` itself.
      void work.then((value) => (end(), value), fail).then(resolve);
    });
  }

  /** The caller has had its answer. Work that merely obeyed the signal is not worth a line. */
  private noteLateFailure(call: LimitedCall, error: unknown, reason: unknown): void {
    if (isDueToAbort(error, reason)) return;
    const failure = describeFailure(error, call.prepared, call.args);
    this.logger.report('warn', `${fullNameOf(call)} failed after its time limit, with ${failure}`);
  }
}

/** Some clients, axios among them, report an abort without its reason. */
function isDueToAbort(error: unknown, reason: unknown): boolean {
  const { cause, name } = (error ?? {}) as Partial<Error>;
  return error === reason || cause === reason || name === 'AbortError' || name === 'CanceledError';
}

/** Fails a call that takes too long with `CallTimeoutError`, and aborts the `currentSignal()` of all work below it. */
export const TimeLimited = builtIn('TimeLimited', TimeLimiter);
