import { Injectable } from '@nestjs/common';
import { isBrokenCircuitError, isBulkheadRejectedError, TaskCancelledError } from 'cockatiel';
import { noteTimeLimit } from '../../context/abandoned-work.js';
import { captureContext } from '../../context/capture-context.js';
import type { Advice, RunCall, Site } from '../../core.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { fullNameOf } from '../../engine/method-checks.js';
import { checkOptions } from '../../options/check-options.js';
import { aToken, withMethods } from '../../options/option-rules.js';
import type { Token } from '../../reflect/objects.js';
import { warnOfUnadvisedRun } from '../../results/wrap-result.js';
import { CircuitOpenError, QueueFullError } from './rejections.js';

/** What every cockatiel policy has. */
interface Policy {
  execute(work: (context: { signal: AbortSignal }) => unknown, signal?: AbortSignal): Promise<unknown>;
}

type PolicyCall = RunCall<Policy | Token, unknown, Site>;

const aPolicy = withMethods('a cockatiel policy, or the token of one', 'execute');

/** The advice behind `@Resilient`. Its options are the policy, or the policy's token. */
@Injectable()
export class PolicyRunner implements Advice<Policy | Token, unknown, Site> {
  static readonly followsQueries = true;

  static inject(policy: Policy | Token): Token[] {
    return aToken.accepts(policy) ? [policy as Token] : [];
  }

  prepare(site: Site<Policy | Token>): Site {
    checkOptions({ policy: policyOf(site) }, { policy: aPolicy });
    noteTimeLimit();
    return site;
  }

  async aroundRun(call: PolicyCall): Promise<unknown> {
    // A policy may retry or answer in the method's place, which is wrong for a query that the caller has built on.
    if (!call.canRepeat) {
      warnOfUnadvisedRun(this, 'Resilient', call);
      return call.run();
    }
    // A bulkhead starts a waiting call from within the one that has just ended.
    const asCalled = captureContext();
    try {
      return await policyOf(call).execute(
        ({ signal }) => asCalled(() => runUnder(signal, call)),
        call.signal,
      );
    } catch (error) {
      if (isBrokenCircuitError(error)) throw new CircuitOpenError(fullNameOf(call), undefined, error);
      throw isBulkheadRejectedError(error) ? new QueueFullError(fullNameOf(call), error) : error;
    }
  }
}

/** A timeout policy has a signal of its own. An Observable that it stops fails with cockatiel's error. */
async function runUnder(signal: AbortSignal, call: PolicyCall): Promise<unknown> {
  if (signal === call.signal) return await call.run();
  try {
    return await call.run({ signal });
  } catch (error) {
    const wasStopped = call.prepared.returns === 'observable' && signal.aborted && error === signal.reason;
    throw wasStopped ? new TaskCancelledError() : error;
  }
}

function policyOf({ options, injected }: Pick<Site, 'options' | 'injected'>): Policy {
  return (injected.length > 0 ? injected[0] : options) as Policy;
}

/** Runs a method under any cockatiel policy, given as it is or by its provider's token. */
export const Resilient = builtIn('Resilient', PolicyRunner, 'ResilienceAdviceModule');
