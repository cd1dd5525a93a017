import { Inject, Injectable } from '@nestjs/common';
import { type Advice, type AroundCall, type Call, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { Caches } from './caches.js';
import type { Transaction } from './transactions.js';

type NoOptions = Record<string, never>;

/** The advice behind `@CacheTransaction`. */
@Injectable()
export class CacheTransactionScope implements Advice<NoOptions, Transaction> {
  static readonly followsQueries = true;

  constructor(@Inject(Caches) private readonly caches: Caches) {}

  prepare({ options }: Site<NoOptions>): void {
    checkOptions(options, {});
  }

  around(call: AroundCall<NoOptions, Transaction>): unknown {
    call.state = this.caches.beginTransaction(call);
    return call.proceedTracked({
      enter: (work, transaction) => transaction.enter(work),
      onRun: (atCall, isFirst) => (isFirst ? atCall : this.caches.beginTransaction(call)),
    });
  }

  afterFinally(call: Call<NoOptions, Transaction>): Promise<unknown> | undefined {
    return this.caches.endTransaction(call.state, call);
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
