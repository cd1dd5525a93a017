// Compiles and runs the pages of the docs that import an ORM, pg or @keyv/redis. test/docs.spec.ts leaves them out.
import { afterAll, afterEach, beforeAll, expect, it, jest } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterTest, LogRecorder } from './support/app';
import { createDatabase } from './support/postgres';
import { startPrisma } from './support/prisma';
import { connection } from './support/redis';

const checkout = join(__dirname, '../..');
const examples = readdirSync(join(checkout, 'docs'), { recursive: true, encoding: 'utf8' })
  .filter((page) => page.endsWith('.md'))
  .map((page) => {
    const blocks = readFileSync(join(checkout, 'docs', page), 'utf8').matchAll(/^```ts\n(.*?)^```/gms);
    return { name: page.slice(0, -'.md'.length), code: [...blocks].map(([, block]) => block).join('\n') };
  })
  .filter(({ code }) => /from '(pg|typeorm|@prisma\/.*|@keyv\/redis)'/.test(code));

const compilerOptions = {
  module: 'nodenext',
  target: 'es2023',
  types: ['node'],
  strict: true,
  noUnusedLocals: true,
  isolatedModules: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  skipLibCheck: true,
  noEmit: true,
};

const usesPostgres = (code) => /'(pg|postgres|@prisma\/adapter-pg)'/.test(code);

/** An empty database for a page, with the tables of the support file that starts it. */
async function databaseUrlFor(code) {
  if (usesPostgres(code)) return (await createDatabase()).url;
  const { prisma } = await startPrisma();
  const [{ file }] = await prisma.$queryRaw`SELECT file FROM pragma_database_list`;
  return `file:${file}`;
}

let folder;

beforeAll(() => {
  folder = mkdtempSync(join(__dirname, 'docs-examples-'));
  const write = (file, text) => writeFileSync(join(folder, file), text);
  write('tsconfig.json', JSON.stringify({ compilerOptions }));
  for (const { name, code } of examples) {
    mkdirSync(join(folder, name, 'generated/prisma'), { recursive: true });
    write(`${name}/main.ts`, code.replace('void main();', 'export const done = main();'));
    // In place of what `prisma generate` writes: the real client, without the types of its models.
    const support = join(__dirname, 'support', usesPostgres(code) ? 'postgres' : 'prisma');
    write(`${name}/generated/prisma/client.js`, `module.exports = require(${JSON.stringify(support)});`);
    write(`${name}/generated/prisma/client.d.ts`, 'export const PrismaClient: new (options: object) => any;');
  }
});
afterAll(() => rmSync(folder, { recursive: true }));
afterEach(() => void jest.restoreAllMocks());

it('the recipes compile', () => {
  expect(examples.map(({ name }) => name)).toEqual(
    expect.arrayContaining([
      'recipes/cache-on-redis',
      'recipes/prisma',
      'recipes/typeorm',
      expect.stringMatching(/transactions$/),
    ]),
  );
  const tsc = join(checkout, 'node_modules/typescript/bin/tsc');
  const { stdout, status } = spawnSync(process.execPath, [tsc, '-p', folder], { encoding: 'utf8' });
  expect({ stdout, status }).toEqual({ stdout: '', status: 0 });
}, 120_000);

it.each(examples)('the recipe $name runs, and prints what it says', async ({ name, code }) => {
  jest.replaceProperty(process, 'env', {
    ...process.env,
    DATABASE_URL: await databaseUrlFor(code),
    REDIS_URL: `redis://${connection.host}:${connection.port}`,
  });

  const logger = new LogRecorder();
  jest.spyOn(console, 'log').mockImplementation(logger.log);
  const create = NestFactory.createApplicationContext.bind(NestFactory);
  jest.spyOn(NestFactory, 'createApplicationContext').mockImplementation(async (module) => {
    const app = await create(module, { logger, abortOnError: false });
    afterTest(() => app.close());
    return app;
  });

  await jest.requireActual<{ done: Promise<void> }>(join(folder, name, 'main.ts')).done;

  const printed = logger.matching(/./).join('\n');
  for (const [, text] of code.matchAll(/\/\/ prints: (.*)/g)) expect(printed).toContain(text);
  expect([...logger.at('warn'), ...logger.at('error')]).toEqual([]);
});
