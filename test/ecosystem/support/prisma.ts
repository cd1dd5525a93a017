import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PrismaLibSql } from '@prisma/adapter-libsql';
import { version } from '@prisma/client/package.json';
import { getPrismaClient } from '@prisma/client/runtime/client';
import * as compiler from '@prisma/client/runtime/query_compiler_fast_bg.sqlite.js';
import { wasm } from '@prisma/client/runtime/query_compiler_fast_bg.sqlite.wasm-base64.js';
import { afterTest } from './app';

const SCHEMA = `
datasource db {
  provider = "sqlite"
}
model User {
  id       Int      @id @default(autoincrement())
  email    String   @unique
  password String?
  orders   Order[]
}
model Order {
  id     Int     @id @default(autoincrement())
  total  Decimal
  userId Int
  user   User    @relation(fields: [userId], references: [id])
}`;

const TABLES = `
CREATE TABLE "User" (id INTEGER PRIMARY KEY AUTOINCREMENT, email TEXT NOT NULL UNIQUE, password TEXT);
CREATE TABLE "Order" (
  id INTEGER PRIMARY KEY AUTOINCREMENT, total DECIMAL NOT NULL, userId INTEGER NOT NULL REFERENCES "User" (id)
);`;

const scalars = (types) => Object.entries(types).map(([name, type]) => ({ name, type, kind: 'scalar' }));
const relation = (name, type) => ({ name, type, kind: 'object', relationName: 'OrderToUser' });
const model = (...fields) => ({ fields, dbName: null });

/** The class that `prisma generate` would write. That command downloads an engine, so it is not used. */
export const PrismaClient: new (options: object) => any = getPrismaClient({
  previewFeatures: [],
  clientVersion: version,
  engineVersion: version,
  activeProvider: 'sqlite',
  inlineSchema: SCHEMA,
  runtimeDataModel: {
    models: {
      User: model(
        ...scalars({ id: 'Int', email: 'String', password: 'String' }),
        relation('orders', 'Order'),
      ),
      Order: model(...scalars({ id: 'Int', total: 'Decimal', userId: 'Int' }), relation('user', 'User')),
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

/**
 * Prisma on an empty libsql file, with the models `user` and `order`. `sql` gains each statement that runs.
 * `Client` may be a subclass that hands its first argument to `super`, as a `PrismaService` does.
 */
export async function startPrisma(Client = PrismaClient) {
  const folder = mkdtempSync(join(tmpdir(), 'nestjs-advisor-prisma-'));
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  const adapter = new PrismaLibSql({ url: `file:${join(folder, 'test.db')}` });
  const connection = await adapter.connect();
  await connection.executeScript(TABLES);
  await connection.dispose();

  const sql: string[] = [];
  const prisma = new Client({ adapter, log: [{ level: 'query', emit: 'event' }] });
  prisma.$on('query', ({ query }) => sql.push(query));
  afterTest(() => prisma.$disconnect());
  return { prisma, sql };
}
