import { Injectable, Logger } from '@nestjs/common';
import { currentSignal, Fallback, Retryable, TimeLimited } from 'nestjs-advisor';
import { Cacheable } from 'nestjs-advisor/cache';
import { CircuitBreaker, ConcurrencyLimit } from 'nestjs-advisor/resilience';
import { FlakyFeed } from './flaky-feed.js';

const logger = new Logger('RatesClient');

/** Sample rates of the day before, for when the feed is down. */
const CLOSING_RATES = new Map([['CHF', 0.93]]);

function logRetry(error: unknown, attempt: number): void {
  logger.warn(`Attempt ${attempt} failed, trying again: ${(error as Error).message}`);
}

@Injectable()
export class RatesClient {
  constructor(private readonly feed: FlakyFeed) {}

  @Fallback({
    use: ({ args: [currency] }, error) => CLOSING_RATES.get(currency) ?? Promise.reject(error),
  })
  @Cacheable({ ttlMs: 60_000 })
  @CircuitBreaker({ failures: 2, halfOpenAfterMs: 30_000 })
  @Retryable({ attempts: 3, delayMs: 20, onRetry: logRetry })
  @TimeLimited({ ms: 100 })
  @ConcurrencyLimit({ limit: 4, queue: 20 })
  async rateOf(currency: string): Promise<number> {
    return this.feed.fetch(currency, currentSignal());
  }
}
