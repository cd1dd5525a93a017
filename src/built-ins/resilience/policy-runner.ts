import { Injectable } from '@nestjs/common';
import { isBrokenCircuitError, isBulkheadRejectedError } from 'cockatiel';
import { noteTimeLimit } from '../../context/signal.js';
import type { Advice, RunCall, Site } from '../../core.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { fullNameOf } from '../../options/method-checks.js';
import { checkOptions } from '../../options/check-options.js';
import { aToken, withMethods } from '../../options/option-rules.js';
import type { Token } from '../../reflect/objects.js';
import { PolicyAttempts } from './policy-attempts.js';
import { CircuitOpenError, QueueFullError } from './rejections.js';

/** What every cockatiel policy has. A user's declaration file can spell out a private alias, but no private interface. */
type Policy = {
  execute(work: (context: { signal: AbortSignal }) => unknown, signal?: AbortSignal): Promise<unknown>;
};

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
      // The second `run()` gives the outcome of the first, with the engine's one warning for this method.
      await Promise.allSettled([call.run()]);
      return call.run();
    }
    const attempts = new PolicyAttempts(call);
    try {
      const result = await policyOf(call).execute(({ signal }) => attempts.run(signal), call.signal);
      attempts.noteSuccess(result);
      return result;
    } catch (error) {
      throw asOwnRefusal(error, call) ?? error;
    } finally {
      attempts.finish();
    }
  }
}

/** Reports a refusal of the policy's circuit or bulkhead, and gives the error that has a status for clients. */
function asOwnRefusal(error: unknown, call: PolicyCall): Error | undefined {
  const name = fullNameOf(call);
  if (isBrokenCircuitError(error)) {
    call.emit('circuit-rejected', { name });
    return new CircuitOpenError(name, undefined, error);
  }
  if (!isBulkheadRejectedError(error)) return undefined;
  call.emit('limit-rejected', { name });
  return new QueueFullError(name, error);
}

function policyOf({ options, injected }: Pick<Site, 'options' | 'injected'>): Policy {
  return (injected.length > 0 ? injected[0] : options) as Policy;
}

/** Runs a method under any cockatiel policy, given as it is or by its provider's token. */
export const Resilient = builtIn('Resilient', PolicyRunner, 'ResilienceAdviceModule');
