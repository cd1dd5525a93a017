import { execFileSync, fork, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { closeLater, deferred, sleep } from '../../support/app.js';

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as any;
  await once(server.close(), 'close');
  return String(port);
}

async function kill(child: ChildProcess) {
  if (child.kill('SIGKILL')) await once(child, 'exit');
}

/** Starts a Redis for one test. Its data outlives a restart, so that old entries could be served. */
export async function startRedis(extraSettings = {}) {
  const port = await freePort();
  const dir = mkdtempSync(join(tmpdir(), 'advisor-redis-'));
  const settings = { bind: '127.0.0.1', port, dir, save: '', appendonly: 'yes', appendfsync: 'no' };
  const flags = Object.entries({ ...settings, ...extraSettings }).flatMap(([name, value]) => [
    `--${name}`,
    value,
  ]);
  let server: ChildProcess;
  const redis = closeLater({
    port: Number(port),
    url: `redis://127.0.0.1:${port}`,
    start: () =>
      new Promise<void>((resolve, reject) => {
        let log = '';
        server = spawn('redis-server', flags).on('error', reject);
        server.on('exit', () => reject(new Error(`redis-server ended:\n${log}`)));
        server.stdout!.on('data', (text) => (log += text).includes('Ready to accept') && resolve());
      }),
    stop: () => kill(server),
    pause: () => void server.kill('SIGSTOP'),
    resume: () => void server.kill('SIGCONT'),
    command: (...args: string[]) =>
      execFileSync('redis-cli', ['-h', '127.0.0.1', '-p', port, ...args], { encoding: 'utf8' }).trim(),
    close: () => kill(server).then(() => rmSync(dir, { recursive: true })),
  });
  await redis.start();
  return redis;
}

/** Starts a Redis Cluster of two nodes, each with half of the slots. */
export async function startCluster() {
  async function startNode(...slots: string[]) {
    const busPort = await freePort();
    const node = await startRedis({ 'cluster-enabled': 'yes', 'cluster-port': busPort });
    node.command('cluster', 'addslotsrange', ...slots);
    return { ...node, busPort };
  }
  const nodes = [await startNode('0', '8191'), await startNode('8192', '16383')];
  nodes[0].command('cluster', 'meet', '127.0.0.1', String(nodes[1].port), nodes[1].busPort);
  while (!nodes.every((node) => node.command('cluster', 'info').includes('cluster_state:ok')))
    await sleep(50);
  return nodes;
}

/** Starts the app of users-app.js in a process of its own. The result calls one of its methods. */
export async function startApp(database: { read(...args): unknown }, options: object) {
  const program = fileURLToPath(new URL('users-process.js', import.meta.url));
  const child = fork(program, [JSON.stringify(options)], { execArgv: [], serialization: 'advanced' });
  closeLater({ close: () => kill(child) });
  const ready = deferred();
  const calls = [ready];
  child.on('exit', (code) => code && calls.forEach((call) => call.reject(new Error('The app crashed'))));
  child.on('message', async ({ call = 0, value, error, read, args }: any) => {
    if (read) child.send({ read, value: await database.read(...args) });
    else if (error) calls[call].reject(new Error(error));
    else calls[call].resolve(value);
  });
  await ready.promise;
  return (method: string, ...args: unknown[]) => {
    const result = deferred();
    child.send({ call: calls.push(result) - 1, method, args });
    return result.promise;
  };
}

/** Waits until an app is served from the store. The database must give a new value for each read. */
export async function untilCaching(app) {
  while ((await app('find', 'any')) !== (await app('find', 'any'))) await sleep(20);
}
