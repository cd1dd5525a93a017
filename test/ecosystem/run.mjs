// Runs the specs of this folder against the packed library, with a Redis of their own.
// Arguments go to jest: `npm run test:ecosystem -- values -t Decimal`.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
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

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return String(port);
}

function startRedis(port) {
  const args = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--appendonly', 'no'];
  const redis = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] });
  let output = '';
  return new Promise((ready, fail) => {
    redis.on('error', (cause) => fail(new Error('These tests need redis-server on the PATH.', { cause })));
    redis.on('exit', () => fail(new Error(`redis-server did not start:\n${output}`)));
    redis.stdout.on('data', (chunk) => {
      output += chunk;
      if (/ready to accept connections/i.test(output)) ready(redis);
    });
  });
}

await update(modules, { inputs: [join(here, 'package.json'), join(here, 'package-lock.json')] }, () =>
  run(here, 'npm', 'ci', '--loglevel=error', '--no-audit', '--no-fund'),
);
run(checkout, 'npm', 'run', '--silent', 'build');
const packed = ['package.json', 'dist/esm', 'dist/cjs'].map((name) => join(checkout, name));
await update(library, { inputs: packed }, unpackLibrary);

const REDIS_PORT = await freePort();
const redis = await startRedis(REDIS_PORT);
try {
  // The specs are CommonJS. The flag is for PGlite and Prisma, which call `import()`.
  const flags = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'];
  const args = [...flags, join(modules, 'jest/bin/jest.js'), ...process.argv.slice(2)];
  const jest = spawn(process.execPath, args, {
    cwd: here,
    stdio: 'inherit',
    env: { ...process.env, REDIS_PORT },
  });
  // Ending jest first lets this process live to stop Redis.
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => jest.kill(signal));
  const [code] = await once(jest, 'exit');
  process.exitCode = code ?? 1;
} finally {
  redis.kill();
}
