import { Body, Controller, Get, Param, Post, UseFilters } from '@nestjs/common';
import type { Account } from './account.js';
import type { AccountRow } from './account.store.js';
import { AccountParams, AmountDto, DepositDto, OpenDto, TransferDto } from './accounts.dto.js';
import { Bank } from './bank.service.js';
import { InsufficientFundsFilter } from './insufficient-funds.filter.js';

@Controller('accounts')
@UseFilters(InsufficientFundsFilter)
export class AccountsController {
  constructor(private readonly bank: Bank) {}

  @Post()
  open(@Body() { owner }: OpenDto): Promise<Account> {
    return this.bank.open(owner);
  }

  @Get(':id')
  find(@Param() { id }: AccountParams): Promise<AccountRow> {
    return this.bank.find(id);
  }

  @Post(':id/deposit')
  deposit(@Param() { id }: AccountParams, @Body() { amount, origin }: DepositDto): Promise<Account> {
    return this.bank.deposit(id, amount, origin);
  }

  @Post(':id/withdraw')
  withdraw(@Param() { id }: AccountParams, @Body() { amount }: AmountDto): Promise<Account> {
    return this.bank.withdraw(id, amount);
  }

  @Post(':id/transfer')
  transfer(@Param() { id }: AccountParams, @Body() { to, amount }: TransferDto): Promise<Account> {
    return this.bank.transfer(id, to, amount);
  }

  @Post(':id/statement')
  statement(@Param() { id }: AccountParams): Promise<Account> {
    return this.bank.statement(id);
  }
}
