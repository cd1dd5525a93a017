import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterTest } from './app';

/** `scripts/servers.js` is an ES module, which these specs cannot load, so another process does. */
const PROGRAM = `
import { startRedis } from '../../../scripts/servers.js';
const { port, stop } = await startRedis();
process.send(port);
process.on('disconnect', stop);`;

/** A Redis that no other test uses, so that this one may stop it. Otherwise it stops when the test ends. */
export async function startOwnRedis() {
  const child = spawn(process.execPath, ['--input-type=module', '--eval', PROGRAM], {
    cwd: __dirname,
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  const exited = once(child, 'exit');
  const stop = async () => {
    if (child.connected) child.disconnect();
    await exited;
  };
  afterTest(stop);
  const failed = exited.then(() => Promise.reject(new Error('Redis did not start.')));
  const [port] = await Promise.race([once(child, 'message'), failed]);
  return { port: port as number, stop };
}
