import { Injectable } from '@nestjs/common';
import { type Advice, type AroundCall, type Call, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { logFailedEviction } from './caches.js';
import { Transaction } from './transactions.js';

type NoOptions = Record<string, never>;

/** The advice behind `@CacheTransaction`. */
@Injectable()
export class CacheTransactionScope implements Advice<NoOptions, Transaction> {
  static readonly followsQueries = true;

  prepare({ options }: Site<NoOptions>): void {
    checkOptions(options, {});
  }

  around(call: AroundCall<NoOptions, Transaction>): unknown {
    call.state = new Transaction(logFailedEviction);
    return call.proceedTracked({
      enter: (work, transaction) => transaction.hold.run(work),
      onRun: (atCall, isFirst) => (isFirst ? atCall : new Transaction(logFailedEviction)),
    });
  }

  afterFinally(call: Call<NoOptions, Transaction>): Promise<unknown> | undefined {
    return call.state.end();
  }
}

/**
 * Write it above any library's transaction decorator. Inside, cached methods neither read nor store, and evictions
 * are done again when the outermost transaction has ended.
 */
export const CacheTransaction = builtIn(
  'CacheTransaction',
  CacheTransactionScope,
  'CacheAdviceModule',
  'the store',
);
