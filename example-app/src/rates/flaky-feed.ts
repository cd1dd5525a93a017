import { BadGatewayException, Injectable, NotFoundException } from '@nestjs/common';
import { setTimeout as sleep } from 'node:timers/promises';

const SAMPLE_RATES = new Map([
  ['USD', 1.08],
  ['GBP', 0.85],
  ['CHF', 0.94],
]);

/** Stands in for a remote service. Of every three requests one fails, one hangs and one works. XTS always fails. */
@Injectable()
export class FlakyFeed {
  private requests = 0;

  async fetch(currency: string, signal: AbortSignal | undefined): Promise<number> {
    if (currency === 'XTS') throw new BadGatewayException('The rate feed is down');
    const rate = SAMPLE_RATES.get(currency);
    if (rate === undefined) throw new NotFoundException(`There is no rate for ${currency}`);
    const turn = this.requests++ % 3;
    if (turn === 0) throw new BadGatewayException('The rate feed dropped the connection');
    if (turn === 1) await sleep(60_000, undefined, { signal });
    return rate;
  }
}
