import { PGlite } from '@electric-sql/pglite';
import { afterAll } from '@jest/globals';
import { pgTable, serial, text } from 'drizzle-orm/pg-core';
import { drizzle } from 'drizzle-orm/pglite';

export const users = pgTable('users', {
  id: serial('id').primaryKey(),
  email: text('email').notNull().unique(),
  password: text('password'),
});

// PGlite takes seconds to start, so the tests of a file share one.
let client: PGlite | undefined;
afterAll(() => client?.close());

/** Drizzle on PGlite, with an empty `users` table. `sql` gains each statement that runs. */
export async function startDrizzle() {
  client ??= new PGlite();
  await client.exec(`
    DROP TABLE IF EXISTS users;
    CREATE TABLE users (id serial PRIMARY KEY, email text NOT NULL UNIQUE, password text);
  `);
  const sql: string[] = [];
  const db = drizzle(client, { schema: { users }, logger: { logQuery: (query) => void sql.push(query) } });
  return { db, sql };
}
