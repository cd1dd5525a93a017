import { PGlite, type Transaction } from '@electric-sql/pglite';
import { Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { AsyncLocalStorage } from 'node:async_hooks';

const SCHEMA = `
  create table accounts (id serial primary key, owner text not null, balance bigint not null default 0);
  create table audit (id serial primary key, record json not null);
`;

/** An embedded, in-memory Postgres. Queries join the transaction that they are made in, if there is one. */
@Injectable()
export class Database implements OnModuleInit, OnApplicationShutdown {
  private readonly postgres = new PGlite();
  private readonly current = new AsyncLocalStorage<{
    transaction: Transaction;
    writes: Promise<unknown>[];
  }>();

  async onModuleInit(): Promise<void> {
    await this.postgres.exec(SCHEMA);
  }

  onApplicationShutdown(): Promise<void> {
    return this.postgres.close();
  }

  async query<Row>(sql: string, parameters: unknown[] = []): Promise<Row[]> {
    const connection = this.current.getStore()?.transaction ?? this.postgres;
    return (await connection.query<Row>(sql, parameters)).rows;
  }

  /** Starts a write from synchronous code. The transaction waits for it, and rolls back if it fails. */
  enqueue(sql: string, parameters: unknown[]): void {
    const writes = this.current.getStore()?.writes;
    if (!writes) throw new Error('This write needs a transaction. Make it inside a @Transactional method.');
    writes.push(
      this.query(sql, parameters).then(
        () => undefined,
        (error: unknown) => error,
      ),
    );
  }

  async transaction(work: () => unknown): Promise<unknown> {
    if (this.current.getStore()) return work();
    return this.postgres.transaction(async (transaction) => {
      const writes: Promise<unknown>[] = [];
      const result = await this.current.run({ transaction, writes }, work);
      const failure = (await Promise.all(writes)).find(Boolean);
      if (failure) throw failure;
      return result;
    });
  }
}
