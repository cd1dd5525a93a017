import { knex as connect } from 'knex';
import BetterSqliteClient from 'knex/lib/dialects/better-sqlite3';
import Database from 'libsql';
import { afterTest } from './app';

/** libsql has the interface of better-sqlite3, and needs no download. */
class LibsqlClient extends BetterSqliteClient {
  _driver() {
    return Database;
  }
}

/** Knex on a libsql database in memory, with an empty table `users`. `sql` gains each statement that runs. */
export async function startKnex() {
  const knex = connect({
    client: LibsqlClient as any,
    connection: { filename: ':memory:' },
    useNullAsDefault: true,
  });
  afterTest(() => knex.destroy());
  await knex.schema.createTable('users', (table) => {
    table.increments();
    table.text('name').unique();
    table.text('reset_token');
    table.integer('pin');
  });
  const sql: string[] = [];
  knex.on('query', (query) => sql.push(query.sql));
  return { knex, sql };
}
