import { Catch, ConflictException, type ArgumentsHost } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { InsufficientFunds } from './account.js';

@Catch(InsufficientFunds)
export class InsufficientFundsFilter extends BaseExceptionFilter<unknown> {
  override catch(error: InsufficientFunds, host: ArgumentsHost): void {
    super.catch(new ConflictException(error.message), host);
  }
}
