import { randomUUID } from 'node:crypto';
import { ClsPluginTransactional } from '@nestjs-cls/transactional';
import { TransactionalAdapterPrisma } from '@nestjs-cls/transactional-adapter-prisma';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { PrismaPg } from '@prisma/adapter-pg';
import { version } from '@prisma/client/package.json';
import { getPrismaClient } from '@prisma/client/runtime/client';
import * as compiler from '@prisma/client/runtime/query_compiler_fast_bg.postgresql.js';
import { wasm } from '@prisma/client/runtime/query_compiler_fast_bg.postgresql.wasm-base64.js';
import { ClsModule } from 'nestjs-cls';
import { Client, Pool, type PoolConfig } from 'pg';
import { Column, DataSource, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { afterTest } from './app';

if (!process.env.POSTGRES_PORT)
  throw new Error('Run these tests with `npm run test:ecosystem`, which starts PostgreSQL.');

const urlOf = (name) => `postgres://postgres@127.0.0.1:${process.env.POSTGRES_PORT}/${name}`;

/** A second note with the same `tag` is refused only at the commit. */
const TABLES = `
CREATE TABLE accounts (id integer PRIMARY KEY, balance integer NOT NULL);
CREATE TABLE notes (id serial PRIMARY KEY, text text NOT NULL UNIQUE, tag text UNIQUE DEFERRABLE INITIALLY DEFERRED);`;

@Entity('accounts')
export class Account {
  @PrimaryColumn('integer') id: number;
  @Column('integer') balance: number;
}

@Entity('notes')
export class Note {
  @PrimaryGeneratedColumn() id: number;
  @Column('text') text: string;
  @Column('text', { nullable: true }) tag: string | null;
}

async function administer(sql) {
  const client = new Client(urlOf('postgres'));
  await client.connect();
  await client.query(sql).finally(() => client.end());
}

/** A pool that is open until the test ends, and survives the killing of its connections. */
export function openPool({ url }: { url: string }, options: PoolConfig = {}) {
  const pool = new Pool({ connectionString: url, ...options });
  // pg tells of a lost connection twice: the query fails, and an event ends the process if nobody listens.
  pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  afterTest(() => pool.end());
  return pool;
}

/**
 * A database of its own until the test ends, with the empty tables `accounts` and `notes`, after `setUp` has run.
 * Its functions use connections of their own, so they see only what has been committed.
 */
export async function createDatabase(setUp = '') {
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  await administer(`CREATE DATABASE ${name}`);
  afterTest(() => administer(`DROP DATABASE ${name} WITH (FORCE)`));
  const url = urlOf(name);
  const pool = openPool({ url }, { application_name: 'observer' });
  await pool.query(TABLES + setUp);

  const query = async (sql: string, values?: unknown[]): Promise<any[]> =>
    (await pool.query(sql, values)).rows;
  return {
    name,
    url,
    query,
    notes: async () => (await query('SELECT text FROM notes ORDER BY id')).map(({ text }) => text),
    balance: async (id = 1) => (await query('SELECT balance FROM accounts WHERE id = $1', [id]))[0]?.balance,
    /** From now on, a transaction that has added a note with this text loses its connection during the COMMIT. */
    killAtCommitOf: (text: string) =>
      query(`
        CREATE FUNCTION kill_connection() RETURNS trigger LANGUAGE plpgsql AS
          'BEGIN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(10); RETURN NULL; END';
        CREATE CONSTRAINT TRIGGER kill_connection AFTER INSERT ON notes INITIALLY DEFERRED
          FOR EACH ROW WHEN (NEW.text = '${text}') EXECUTE FUNCTION kill_connection()`),
  };
}

export type Database = Awaited<ReturnType<typeof createDatabase>>;

/** TypeORM with `Account` and `Note`, until the test ends. `options` are those of `DataSource`, such as `poolSize`. */
export async function openTypeOrm({ url }: { url: string }, options: object = {}) {
  const dataSource = new DataSource({ type: 'postgres', url, entities: [Account, Note], ...options });
  await dataSource.initialize();
  afterTest(() => dataSource.isInitialized && dataSource.destroy());
  return dataSource;
}

const SCHEMA = `
datasource db {
  provider = "postgresql"
}
model Account {
  id      Int @id
  balance Int
  @@map("accounts")
}
model Note {
  id   Int     @id @default(autoincrement())
  text String  @unique
  tag  String?
  @@map("notes")
}`;

const model = (dbName, types) => ({
  dbName,
  fields: Object.entries(types).map(([name, type]) => ({ name, type, kind: 'scalar' })),
});

/** The class that `prisma generate` would write. That command downloads an engine, so it is not used. */
export const PrismaClient: new (options: object) => any = getPrismaClient({
  previewFeatures: [],
  clientVersion: version,
  engineVersion: version,
  activeProvider: 'postgresql',
  inlineSchema: SCHEMA,
  runtimeDataModel: {
    models: {
      Account: model('accounts', { id: 'Int', balance: 'Int' }),
      Note: model('notes', { id: 'Int', text: 'String', tag: 'String' }),
    },
    enums: {},
    types: {},
  },
  // An empty graph, with which Prisma leaves the values in its queries.
  parameterizationSchema: { strings: [], graph: Buffer.alloc(3).toString('base64url') },
  compilerWasm: {
    importName: './query_compiler_fast_bg.js',
    getRuntime: async () => compiler,
    getQueryCompilerWasmModule: async () => new WebAssembly.Module(Buffer.from(wasm, 'base64')),
  },
} as any);

/** Prisma with the models `account` and `note`, until the test ends. `Client` may be a subclass. */
export function openPrisma(
  database: { url: string },
  { Client = PrismaClient, poolSize = 10, ...options } = {},
) {
  const prisma = new Client({ adapter: new PrismaPg(openPool(database, { max: poolSize })), ...options });
  afterTest(() => prisma.$disconnect());
  return prisma;
}

/** A global module that provides `value` under `token`. */
export const providing = (token, value) => ({
  module: class DatabaseModule {},
  global: true,
  providers: [{ provide: token, useValue: value }],
  exports: [token],
});

export const typeOrmAdapter = (dataSourceToken: any = DataSource) =>
  new TransactionalAdapterTypeOrm({ dataSourceToken });

/** Without an `sqlFlavor`, the adapter has no savepoints. */
export const prismaAdapter = (
  prismaInjectionToken: any = PrismaClient,
  options: object = { sqlFlavor: 'postgresql' },
) => new TransactionalAdapterPrisma({ prismaInjectionToken, ...options });

/** nestjs-cls with a transactional plugin for each `{ adapter, connectionName }`. */
export const clsModule = (...connections: { adapter: any; connectionName?: string }[]) =>
  ClsModule.forRoot({ global: true, plugins: connections.map((one) => new ClsPluginTransactional(one)) });

/** The `imports` that give an app the `DataSource`, and `@Transactional()` with its `TransactionHost`. */
export const clsWithTypeOrm = (dataSource: DataSource) => [
  providing(DataSource, dataSource),
  clsModule({ adapter: typeOrmAdapter() }),
];

/** The same for Prisma, whose token is `PrismaClient`. */
export const clsWithPrisma = (prisma) => [
  providing(PrismaClient, prisma),
  clsModule({ adapter: prismaAdapter() }),
];
