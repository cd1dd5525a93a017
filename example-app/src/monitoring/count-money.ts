import { Injectable, Logger } from '@nestjs/common';
import type { Advice, Call } from 'nestjs-advisor';
import { Turnover } from './turnover.js';

interface Options {
  /** The position of the amount among the arguments. */
  amountAt: number;
  largeFrom: number;
}

/** An advice of the app's own, which injects the shared logger and the shared metrics service. */
@Injectable()
export class CountMoney implements Advice<Options> {
  constructor(
    private readonly logger: Logger,
    private readonly turnover: Turnover,
  ) {}

  after({ args, options, methodName }: Call<Options>): void {
    const amount = args[options.amountAt] as number;
    this.turnover.add(methodName, amount);
    if (amount >= options.largeFrom) this.logger.warn(`Large ${methodName}: ${amount}`, CountMoney.name);
  }
}
