import { Injectable } from '@nestjs/common';

/** The money moved since the app started, by operation. */
@Injectable()
export class Turnover {
  readonly totals: Record<string, number> = {};

  add(operation: string, amount: number): void {
    this.totals[operation] = (this.totals[operation] ?? 0) + amount;
  }
}
