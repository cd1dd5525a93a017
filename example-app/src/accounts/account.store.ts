import { Injectable, NotFoundException } from '@nestjs/common';
import { After, type CallbackCall } from 'nestjs-advisor';
import { Database } from '../database/database.js';
import { Account } from './account.js';

type Row = Pick<Account, 'id' | 'owner' | 'balance'>;

/** All that there is to know about persisting accounts. */
@Injectable()
export class AccountStore {
  constructor(private readonly database: Database) {}

  async create(owner: string): Promise<Account> {
    const [row] = await this.database.query<Row>('insert into accounts (owner) values ($1) returning id', [
      owner,
    ]);
    return new Account(row!.id, owner, 0);
  }

  async load(id: number): Promise<Account> {
    const [row] = await this.database.query<Row>('select * from accounts where id = $1::bigint for update', [
      id,
    ]);
    if (!row) throw new NotFoundException(`There is no account ${id}`);
    return new Account(row.id, row.owner, row.balance);
  }

  @After(Account, ['deposit', 'withdraw'])
  save({ target: account }: CallbackCall<Account, 'deposit' | 'withdraw'>): void {
    this.database.enqueue('update accounts set balance = $1 where id = $2', [account.balance, account.id]);
  }
}
