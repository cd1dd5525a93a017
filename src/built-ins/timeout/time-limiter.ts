import { Injectable } from '@nestjs/common';
import type { Advice, AroundCall, Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { LogWriter } from '../../logging/log-writer.js';
import { milliseconds, required, type Rules } from '../../options/option-rules.js';
import { isDueToAbort } from '../../errors/aborts.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { describeFailure } from '../../redaction/masked-call.js';
import { wrapResult } from '../../results/wrap-result.js';
import { currentSignalScope, noteTimeLimit, type SignalScope } from '../../context/signal.js';
import { PROBE_METHOD, type MethodProbe } from '../../engine/layer.js';
import { isOnManyMethods, fullNameOf, requireWaitable } from '../../options/method-checks.js';
import { now } from '../../time/clock.js';
import { captureCallerStack, rejectWithCallers, type CallerStack } from './caller-stack.js';
import { startClock } from './clock.js';
import { reportingToLimits, scopeFor } from './commit-grace.js';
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
  /** @internal */
  readonly [PROBE_METHOD]: MethodProbe = reportingToLimits;
  private readonly logger = new LogWriter('TimeLimited');

  prepare(site: Site<TimeLimitedOptions>): Site {
    checkOptions(site.options, RULES);
    if (!isOnManyMethods(site)) requireWaitable(site, 'A time limit');
    noteTimeLimit();
    return site;
  }

  around(call: LimitedCall): unknown {
    const { returns } = call.prepared;
    const aborted = currentSignalScope()?.aborted;
    // A method that may be synchronous has to be let through.
    if (aborted && returns !== 'unknown') throw aborted.reason;
    const scope = scopeFor(call);
    const startedAt = now();
    let result: unknown;
    try {
      result = scope.run(call.proceed.bind(call));
    } catch (error) {
      scope.finish();
      if (returns === 'promise') return Promise.reject(error);
      throw error;
    }
    // A promise ends the body's signal scope when it settles, and an Observable when its first subscription ends. For
    // any other result the scope ends here.
    let callers: CallerStack | undefined;
    let resultEndsScope = false;
    const captureCallers = (isObservable: boolean): CallerStack => {
      resultEndsScope = true;
      return (callers ??= captureCallerStack(TimeLimiter.prototype.around, isObservable));
    };
    const limited = wrapResult(call, result, {
      advice: 'TimeLimited',
      promise: (start) => this.limit(start(), call, captureCallers(false), scope, startedAt),
      observable: (source) => limitObservable(source, call, captureCallers(true), scope),
      anyQuery: (start) => {
        const runScope = scopeFor(call);
        return this.limit(runScope.run(start), call, callers!, runScope, now());
      },
    });
    if (resultEndsScope) return limited;
    scope.finish();
    // A lazy query runs later, when its caller is no longer on the stack.
    if (limited !== result) captureCallers(false);
    return limited;
  }

  private limit(
    work: Promise<unknown>,
    call: LimitedCall,
    callers: CallerStack,
    scope: SignalScope,
    startedAt: number,
  ): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const outer = scope.nextOfKind?.signal;
      const giveUp = (reason: unknown, isOwnLimit: boolean): void =>
        isOwnLimit ? resolve(rejectWithCallers(reason as Error)) : reject(reason);
      const stopClock = startClock(call, callers, scope, outer, giveUp, startedAt);
      const end = (): void => {
        stopClock();
        scope.finish();
      };
      const succeed = (value: unknown): unknown => {
        end();
        return value;
      };
      const fail = (error: unknown): void => {
        end();
        if (scope.aborted) this.noteLateFailure(call, error, scope.aborted.reason);
        else reject(error);
      };
      // V8 finds the callers for an async stack trace only along one unbroken line of promises to `resolve` itself.
      void work.then(succeed, fail).then(resolve);
    });
  }

  /** Warns of a failure that came after the timeout, unless the work only stopped because its signal aborted. */
  private noteLateFailure(call: LimitedCall, error: unknown, reason: unknown): void {
    if (isDueToAbort(error, reason)) return;
    const failure = describeFailure(error, call.prepared, call.args);
    this.logger.report('warn', `${fullNameOf(call)} failed after its time limit, with ${failure}`);
  }
}

/** Fails a call that takes too long with `CallTimeoutError`, and aborts the `currentSignal()` of all work below it. */
export const TimeLimited = builtIn('TimeLimited', TimeLimiter);
