import { Injectable } from '@nestjs/common';
import { Advise, afterCommit, Auditable, Loggable } from 'nestjs-advisor';
import { Measurable } from 'nestjs-advisor/prometheus';
import { Transactional } from '../database/transactional.js';
import { CountMoney } from '../monitoring/count-money.js';
import type { Account } from './account.js';
import { AccountStore, type AccountRow } from './account.store.js';
import { MailStatement } from './mail-statement.js';
import { Mailer } from './mailer.js';
import { OwnerOnly } from './owner-only.js';

/**
 * The app follows its transactions (see `app.module.ts`). So an audit record says how its transaction ended, the cache
 * holds only what was committed, and `afterCommit` sends no mail for a transfer that rolls back.
 */
@Injectable()
@Measurable()
export class Bank {
  constructor(
    private readonly accounts: AccountStore,
    private readonly mailer: Mailer,
  ) {}

  @Loggable({ result: true })
  async open(owner: string): Promise<Account> {
    return this.accounts.create(owner);
  }

  async find(id: number): Promise<AccountRow> {
    return this.accounts.find(id);
  }

  @Auditable({ action: 'deposit' })
  @Advise(CountMoney, { amountAt: 1, largeFrom: 250 })
  @Transactional()
  async deposit(id: number, amount: number, origin: string): Promise<Account> {
    const account = await this.accounts.load(id);
    account.deposit(amount, origin);
    return account;
  }

  @Auditable({ action: 'withdraw' })
  @OwnerOnly()
  @Advise(CountMoney, { amountAt: 1, largeFrom: 250 })
  @Transactional()
  async withdraw(id: number, amount: number): Promise<Account> {
    const account = await this.accounts.load(id);
    account.withdraw(amount);
    return account;
  }

  @Auditable({ action: 'transfer' })
  @OwnerOnly()
  @Advise(CountMoney, { amountAt: 2, largeFrom: 1000 })
  @Transactional()
  async transfer(fromId: number, toId: number, amount: number): Promise<Account> {
    const from = await this.accounts.load(fromId);
    from.withdraw(amount);
    afterCommit(() => this.mailer.send(from.owner, `You have sent ${amount} to account ${toId}`));
    const to = await this.accounts.load(toId);
    to.deposit(amount, from.owner);
    return this.accounts.load(fromId);
  }

  @OwnerOnly()
  @Advise(MailStatement)
  async statement(id: number): Promise<Account> {
    return this.accounts.load(id);
  }
}
