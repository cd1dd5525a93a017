import { Controller, Get, Param } from '@nestjs/common';
import { Matches } from 'class-validator';
import { RatesClient } from './rates.client.js';

class RateParams {
  @Matches(/^[A-Z]{3}$/) currency!: string;
}

@Controller('rates')
export class RatesController {
  constructor(private readonly rates: RatesClient) {}

  @Get(':currency')
  async rate(@Param() { currency }: RateParams): Promise<{ currency: string; rate: number }> {
    return { currency, rate: await this.rates.rateOf(currency) };
  }
}
