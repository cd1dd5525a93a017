import { Inject, Injectable } from '@nestjs/common';
import { type Advice, type AroundCall, type Call, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { interceptSteps } from '../../results/generators.js';
import { kindOf } from '../../results/result-kind.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { withStatePerRun } from '../../results/track-runs.js';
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
    const first = (call.state = this.caches.beginTransaction());
    const result = first.enter(() => call.proceed());
    const kind = kindOf(result);
    if (kind === 'generator' || kind === 'asyncGenerator') interceptSteps(result as object, first.enter);
    if (kind !== 'observable' && kind !== 'query') return result;
    return withStatePerRun(call, result as object, kind, (isFirst) => {
      const state = isFirst ? first : this.caches.beginTransaction();
      return { state, enter: state.enter };
    });
  }

  afterFinally({ state }: Call<NoOptions, Transaction>): Promise<unknown> | undefined {
    return this.caches.endTransaction(state);
  }
}

/**
 * Write it above any library's transaction decorator. Inside, cached methods neither read nor store, and evictions
 * are done again when the outermost one has ended.
 */
export const CacheTransaction = builtIn(
  'CacheTransaction',
  CacheTransactionScope,
  'CacheAdviceModule',
  'the store',
);
