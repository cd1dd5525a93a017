// An app on any build that has locks. The parent process has it take a lock on Redis, and hold it or not.
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Redis } from 'ioredis';
import { once } from 'node:events';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const { build, port, keyPrefix, methods } = JSON.parse(process.argv[2]);
const load = (file) => import(pathToFileURL(join(build, file)));
const { AdvisorModule, Exclusive, LockStore } = await load('index.js');
const { RedisLockStore } = await load('redis.js');

const redis = new Redis({ host: '127.0.0.1', port, keyPrefix });
await once(redis, 'ready');

class Dto {}
const first = ({ args }) => args[0];
const OPTIONS = {
  plain: {},
  byKey: { key: first },
  named: { name: 'accounts' },
  namedByKey: { name: 'accounts', key: first },
  namedByDto: { name: 'accounts', key: ({ args }) => Object.assign(new Dto(), args[0]) },
  namedByKeys: { name: 'accounts', keys: first },
  namedAtLeast: { name: 'accounts', minHoldMs: 600_000 },
};

class Bank {}
for (const method of methods) {
  const decorator = Exclusive({ whenBusy: 'skip', waitMs: 20_000, ...OPTIONS[method] });
  const plain = { value: async (_key, work) => work(), writable: true, configurable: true };
  Object.defineProperty(Bank.prototype, method, Reflect.decorate([decorator], Bank.prototype, method, plain));
}

class BankModule {}
const providers = [Bank, { provide: LockStore, useValue: new RedisLockStore(redis) }];
Module({ imports: [AdvisorModule.forRoot()], providers })(BankModule);
const app = await NestFactory.createApplicationContext(BankModule, { logger: ['error'] });

let finish;
function runUntilFinished() {
  process.send('holding');
  return new Promise((resolve) => (finish = resolve));
}

process.on('disconnect', () => process.exit());
process.on('message', async ({ command, method, key }) => {
  if (command === 'finish') return finish('ran');
  const outcome = await app.get(Bank)[method](key, command === 'hold' ? runUntilFinished : () => 'ran');
  process.send(outcome ?? 'skipped');
});
process.send('ready');
