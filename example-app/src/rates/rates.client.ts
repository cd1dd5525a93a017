import { Injectable, Logger } from '@nestjs/common';
import { currentSignal, Retryable, TimeLimited } from 'nestjs-advisor';
import { Cacheable } from 'nestjs-advisor/cache';
import { CircuitBreaker, ConcurrencyLimit } from 'nestjs-advisor/resilience';
import { FlakyFeed } from './flaky-feed.js';

const logger = new Logger('RatesClient');

function logRetry(error: unknown, attempt: number): void {
  logger.warn(`Attempt ${attempt} failed, trying again: ${(error as Error).message}`);
}

@Injectable()
export class RatesClient {
  constructor(private readonly feed: FlakyFeed) {}

  @Cacheable({ ttlMs: 60_000 })
  @CircuitBreaker({ failures: 2, halfOpenAfterMs: 30_000 })
  @Retryable({ attempts: 3, delayMs: 20, onRetry: logRetry })
  @TimeLimited({ ms: 100 })
  @ConcurrencyLimit({ limit: 4, queue: 20 })
  async rateOf(currency: string): Promise<number> {
    return this.feed.fetch(currency, currentSignal());
  }
}
