// Starts database servers on loopback, for tests and benchmarks. Each gives its `port`, and `stop()`.
import { execFileSync, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';

/** The system gives ports above 32,767 to outgoing connections, and one of those could take a port before its server does. */
async function freePort() {
  for (;;) {
    const port = randomInt(20_000, 32_000);
    const server = createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
    } catch (error) {
      if (error.code === 'EADDRINUSE') continue;
      throw error;
    }
    await once(server.close(), 'close');
    return port;
  }
}

/** Runs a server, and waits until its output matches `ready`. Gives a function that stops it with `signal`. */
async function launch(program, args, { ready, signal, ...options }) {
  const server = spawn(program, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  const exited = new Promise((resolve) => server.on('close', resolve));
  await new Promise((resolve, reject) => {
    let output = '';
    const read = (chunk) => {
      output += chunk;
      if (!ready.test(output)) return;
      for (const stream of [server.stdout, server.stderr]) stream.off('data', read).resume();
      resolve();
    };
    for (const stream of [server.stdout, server.stderr]) stream.on('data', read);
    server.on('error', (cause) => reject(new Error(`This needs ${program} on the PATH.`, { cause })));
    void exited.then(() => reject(new Error(`${program} did not start:\n${output}`)));
  });
  return async () => {
    server.kill(signal);
    await exited;
  };
}

/** Gives `start` an empty folder, which lasts until the server has stopped. */
async function withFolder(start) {
  const folder = mkdtempSync(join(tmpdir(), 'nestjs-advisor-server-'));
  const remove = () => rmSync(folder, { recursive: true, force: true });
  try {
    const server = await start(folder);
    return { ...server, stop: () => server.stop().finally(remove) };
  } catch (error) {
    remove();
    throw error;
  }
}

export async function startRedis() {
  const port = await freePort();
  const args = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', '--appendonly', 'no'];
  return { port, stop: await launch('redis-server', args, { ready: /ready to accept connections/i }) };
}

export const isOnPath = (program) =>
  process.env.PATH.split(delimiter).some((one) => existsSync(join(one, program)));

/** The folder of PostgreSQL's programs. Debian keeps them off the PATH. */
function postgresPrograms() {
  const debian = '/usr/lib/postgresql';
  const versions = existsSync(debian) ? readdirSync(debian).sort((a, b) => b - a) : [];
  const folders = [...process.env.PATH.split(delimiter), ...versions.map((one) => join(debian, one, 'bin'))];
  const found = folders.find((one) => ['initdb', 'postgres'].every((name) => existsSync(join(one, name))));
  if (!found) throw new Error(`This needs PostgreSQL's initdb and postgres, on the PATH or in ${debian}.`);
  return found;
}

/** PostgreSQL refuses to run as root, so root hands the folder to `nobody`. Gives the options for `spawn`. */
function ordinaryUserIn(cwd) {
  if (process.getuid?.() !== 0) return { cwd };
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  chownSync(cwd, uid, gid);
  return { cwd, uid, gid };
}

/** An empty PostgreSQL that trusts the user `postgres`. It also gives the `url` of the database of that name. */
export const startPostgres = () =>
  withFolder(async (folder) => {
    const programs = postgresPrograms();
    const user = ordinaryUserIn(folder);
    const init = ['-D', folder, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'];
    execFileSync(join(programs, 'initdb'), init, { ...user, stdio: 'pipe' });

    const port = await freePort();
    const settings = {
      port,
      listen_addresses: '127.0.0.1',
      unix_socket_directories: '',
      max_connections: 300,
      fsync: 'off',
      full_page_writes: 'off',
      deadlock_timeout: '50ms',
    };
    const args = ['-D', folder, ...Object.entries(settings).map(([name, value]) => `--${name}=${value}`)];
    // SIGINT is the shutdown that does not wait for clients.
    const options = { ...user, ready: /ready to accept connections/, signal: 'SIGINT' };
    const stop = await launch(join(programs, 'postgres'), args, options);
    return { port, url: `postgres://postgres@127.0.0.1:${port}/postgres`, stop };
  });

/** PgBouncer's program, if it is installed. Debian keeps it off an ordinary user's PATH. */
export const findPgBouncer = () =>
  [...process.env.PATH.split(delimiter), '/usr/sbin'].map((one) => join(one, 'pgbouncer')).find(existsSync);

/** PgBouncer in transaction mode, before every database of a PostgreSQL. Its clients take turns on two connections. */
export const startPgBouncer = (postgres) =>
  withFolder(async (folder) => {
    const port = await freePort();
    const settings = [
      '[databases]',
      `* = host=127.0.0.1 port=${postgres.port} user=postgres`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = any',
      'pool_mode = transaction',
      'default_pool_size = 2',
      'server_round_robin = 1',
    ];
    writeFileSync(join(folder, 'pgbouncer.ini'), settings.join('\n'));
    const options = { ...ordinaryUserIn(folder), ready: /process up/, signal: 'SIGKILL' };
    return { port, stop: await launch(findPgBouncer(), ['pgbouncer.ini'], options) };
  });

/** A NATS server. Debian keeps its program off an ordinary user's PATH. */
export async function startNats() {
  const port = await freePort();
  const env = { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` };
  const args = ['--addr', '127.0.0.1', '--port', `${port}`];
  return { port, stop: await launch('nats-server', args, { env, ready: /Server is ready/ }) };
}

/** Whether `startNats` can find its program. */
export const hasNats = () => isOnPath('nats-server') || existsSync('/usr/sbin/nats-server');

/** An empty MongoDB that takes fail points. It has transactions once a client has sent `replSetInitiate`. */
export const startMongoDb = () =>
  withFolder(async (folder) => {
    const port = await freePort();
    const address = ['--bind_ip', '127.0.0.1', '--port', `${port}`, '--nounixsocket'];
    const args = [
      ...address,
      '--dbpath',
      folder,
      '--replSet',
      'tests',
      '--setParameter',
      'enableTestCommands=1',
    ];
    // The data is thrown away, so there is no need to wait for an orderly shutdown.
    return {
      port,
      stop: await launch('mongod', args, { ready: /Waiting for connections/, signal: 'SIGKILL' }),
    };
  });
