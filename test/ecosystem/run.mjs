// Runs the specs of this folder against the packed library, with database servers of their own.
// Arguments go to jest: `npm run test:ecosystem -- values -t Decimal`.
// With FROM_SOURCE=1 the specs import `src`, which saves building and packing after each change.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import {
  findPgBouncer,
  hasNats,
  isOnPath,
  startMongoDb,
  startNats,
  startPgBouncer,
  startPostgres,
  startRedis,
} from '../../scripts/servers.js';
import { update } from '../../scripts/up-to-date.js';

const here = import.meta.dirname;
const checkout = resolve(here, '../..');
const modules = join(here, 'node_modules');
const library = join(modules, 'nestjs-advisor');

const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, stdio: 'inherit' });

function unpackLibrary() {
  const work = fs.mkdtempSync(join(tmpdir(), 'nestjs-advisor-'));
  try {
    run(checkout, 'npm', 'pack', '--loglevel=error', '--pack-destination', work);
    fs.rmSync(library, { recursive: true, force: true });
    fs.mkdirSync(library);
    run(library, 'tar', '-xzf', join(work, fs.readdirSync(work)[0]), '--strip-components=1');
  } finally {
    fs.rmSync(work, { recursive: true, force: true });
  }
}

// Relative paths, so that a copy of the installed packages counts as up to date in another checkout.
process.chdir(here);
await update(modules, { inputs: ['package.json', 'package-lock.json'] }, () =>
  run(here, 'npm', 'ci', '--loglevel=error', '--no-audit', '--no-fund'),
);
if (process.env.FROM_SOURCE) {
  run(checkout, 'npm', 'run', '--silent', 'build:page');
} else {
  run(checkout, 'npm', 'run', '--silent', 'build');
  const packed = ['package.json', 'dist/esm', 'dist/cjs'].map((name) => join(checkout, name));
  await update(library, { inputs: packed }, unpackLibrary);
}

let redis, postgres, pgBouncer, mongoDb, nats;
try {
  redis = await startRedis();
  postgres = await startPostgres();
  // Few machines have these, so only the specs that need them fail without them.
  if (findPgBouncer()) pgBouncer = await startPgBouncer(postgres);
  if (isOnPath('mongod')) mongoDb = await startMongoDb();
  if (hasNats()) nats = await startNats();
  // The specs are CommonJS. The flag is for PGlite and Prisma, which call `import()`.
  const flags = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'];
  const args = [...flags, join(modules, 'jest/bin/jest.js'), ...process.argv.slice(2)];
  const jest = spawn(process.execPath, args, {
    cwd: here,
    stdio: 'inherit',
    env: {
      ...process.env,
      REDIS_PORT: redis.port,
      POSTGRES_PORT: postgres.port,
      PGBOUNCER_PORT: pgBouncer?.port,
      MONGODB_PORT: mongoDb?.port,
      NATS_PORT: nats?.port,
    },
  });
  // Ending jest first lets this process live to stop the servers.
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => jest.kill(signal));
  const [code] = await once(jest, 'exit');
  process.exitCode = code ?? 1;
} finally {
  await Promise.all([redis?.stop(), postgres?.stop(), pgBouncer?.stop(), mongoDb?.stop(), nats?.stop()]);
}
