import { Injectable } from '@nestjs/common';
import { isBrokenCircuitError, isBulkheadRejectedError } from 'cockatiel';
import { type Advice, type AroundCall, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { captureContext, type Enter } from '../../context/capture-context.js';
import type { Token } from '../../reflect/objects.js';
import { aToken, withMethods } from '../../options/option-rules.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { noteTimeLimit } from '../../context/abandoned-work.js';
import { withSignal } from '../../context/signal.js';
import { fullNameOf, requireWaitable } from '../../engine/method-checks.js';
import { CircuitOpenError, QueueFullError } from './rejections.js';
import { throughPolicy, type GuardedMethod } from './through-policy.js';

/** What every cockatiel policy has. */
interface Policy {
  execute(work: (context: { signal: AbortSignal }) => unknown, signal?: AbortSignal): Promise<unknown>;
}

const aPolicy = withMethods('a cockatiel policy, or the token of one', 'execute');

/** The advice behind `@Resilient`. Its options are the policy, or the policy's token. */
@Injectable()
export class PolicyRunner implements Advice<Policy | Token, unknown, GuardedMethod> {
  static inject(policy: Policy | Token): Token[] {
    return aToken.accepts(policy) ? [policy as Token] : [];
  }

  prepare(site: Site<Policy | Token>): GuardedMethod {
    checkOptions({ policy: policyOf(site) }, { policy: aPolicy });
    requireWaitable(site, 'A cockatiel policy');
    noteTimeLimit();
    return { advisor: 'Resilient', returns: site.returns, mayReplaceRun: true };
  }

  around(call: AroundCall<Policy | Token, unknown, GuardedMethod>): unknown {
    return throughPolicy(call, call.prepared, async (work, outer = new AbortController().signal) => {
      // A bulkhead starts a waiting call from within the one that has just ended.
      const asCalled = captureContext();
      const run = (signal: AbortSignal): Promise<unknown> =>
        signal === outer ? work() : work(((inner) => withSignal(signal, inner)) as Enter, signal);
      try {
        return await policyOf(call).execute(({ signal }) => asCalled(() => run(signal)), outer);
      } catch (error) {
        if (isBrokenCircuitError(error)) throw new CircuitOpenError(fullNameOf(call), undefined, error);
        throw isBulkheadRejectedError(error) ? new QueueFullError(fullNameOf(call), error) : error;
      }
    });
  }
}

function policyOf({ options, injected }: Pick<Site, 'options' | 'injected'>): Policy {
  return (injected.length > 0 ? injected[0] : options) as Policy;
}

/** Runs a method under any cockatiel policy, given as it is or by its provider's token. */
export const Resilient = builtIn('Resilient', PolicyRunner, 'ResilienceAdviceModule');
