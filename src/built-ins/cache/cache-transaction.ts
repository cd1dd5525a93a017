import { Inject, Injectable } from '@nestjs/common';
import type { Advice, AroundCall, Call, Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { reporterFor } from './cache-evictor.js';
import { Caches } from './caches.js';
import { DeclaredTransaction } from './transactions.js';

type NoOptions = Record<string, never>;

/** The advice behind `@CacheTransaction`. */
@Injectable()
export class CacheTransactionScope implements Advice<NoOptions, DeclaredTransaction> {
  static readonly followsQueries = true;

  constructor(@Inject(Caches) private readonly caches: Caches) {}

  prepare({ options }: Site<NoOptions>): void {
    checkOptions(options, {});
  }

  around(call: AroundCall<NoOptions, DeclaredTransaction>): unknown {
    call.state = new DeclaredTransaction();
    return call.proceedTracked({
      enter: (work, transaction) => transaction.run(work),
      onRun: (atCall, isFirst) => (isFirst ? atCall : new DeclaredTransaction()),
    });
  }

  afterFinally(call: Call<NoOptions, DeclaredTransaction>): Promise<unknown> | undefined {
    return this.caches.outcomeOf(call.state.end(), call.state.watch, reporterFor(call));
  }
}

/**
 * Write it above a transaction that the `transactions` option of `AdvisorModule` does not follow. Inside, cached methods
 * neither read nor store, and evictions are done again when the outermost transaction has ended.
 */
export const CacheTransaction = builtIn(
  'CacheTransaction',
  CacheTransactionScope,
  'CacheAdviceModule',
  'the store',
);
