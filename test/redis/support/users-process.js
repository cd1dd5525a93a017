// Runs the app on Redis. The parent process calls its methods, and is its database.
import KeyvRedis from '@keyv/redis';
import { Keyv } from 'keyv';
import { startUsers } from './users-app.js';

const { build, url, ...options } = JSON.parse(process.argv[2]);
const reads = new Map();
let lastRead = 0;
const read = (args) =>
  new Promise((resolve) => {
    reads.set(++lastRead, resolve);
    process.send({ read: lastRead, args });
  });
const users = await startUsers(build, read, { store: new Keyv({ store: new KeyvRedis(url) }), ...options });

process.on('disconnect', () => process.exit());
process.on('message', ({ call, method, args, read, value }) => {
  if (read) return reads.get(read)(value);
  users[method](...args).then(
    (value) => process.send({ call, value }),
    (error) => process.send({ call, error: `${error.name}: ${error.message}` }),
  );
});
process.send({ ready: true });
