import { Injectable, NotFoundException } from '@nestjs/common';
import { After, type CallbackCall } from 'nestjs-advisor';
import { Cacheable, CacheEvict } from 'nestjs-advisor/cache';
import { Database } from '../database/database.js';
import { Account } from './account.js';

export type AccountRow = Readonly<Pick<Account, 'id' | 'owner' | 'balance'>>;

/** All that there is to know about persisting accounts. */
@Injectable()
export class AccountStore {
  constructor(private readonly database: Database) {}

  async create(owner: string): Promise<Account> {
    const [row] = await this.database.query<AccountRow>(
      'insert into accounts (owner) values ($1) returning id',
      [owner],
    );
    return new Account(row!.id, owner, 0);
  }

  /** For showing. The cache gives every caller the same object, so this is frozen data and not an `Account`. */
  @Cacheable({ name: 'accounts' })
  async find(id: number): Promise<AccountRow> {
    const { owner, balance } = await this.load(id);
    return Object.freeze({ id, owner, balance });
  }

  /** For changing: always from the database, and locked until the transaction ends. */
  async load(id: number): Promise<Account> {
    const [row] = await this.database.query<AccountRow>(
      'select * from accounts where id = $1::bigint for update',
      [id],
    );
    if (!row) throw new NotFoundException(`There is no account ${id}`);
    return new Account(row.id, row.owner, row.balance);
  }

  @After(Account, ['deposit', 'withdraw'])
  save({ target: account }: CallbackCall<Account, 'deposit' | 'withdraw'>): void {
    this.setBalance(account.id, account.balance);
  }

  @CacheEvict({ name: 'accounts' })
  private setBalance(id: number, balance: number): void {
    this.database.enqueue('update accounts set balance = $1 where id = $2', [balance, id]);
  }
}
