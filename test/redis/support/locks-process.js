// An app whose locks are on Redis. The parent process calls its methods, and hears what they do.
import 'reflect-metadata';
import { Global, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Redis } from 'ioredis';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';

const { build, port, client = {}, minHoldMs, closesEarly } = JSON.parse(process.argv[2]);
const load = (file) => import(pathToFileURL(join(build, file)));
const { AdvisorModule, currentSignal, Exclusive, LockStore } = await load('index.js');
const { RedisLockStore } = await load('redis.js');

const redis = new Redis({ host: '127.0.0.1', port, ...client });
const say = (said) => process.send({ said });
redis.on('error', (error) => say(`ioredis: ${error.message}`));
await once(redis, 'ready');

class Jobs {
  /** Loses an update if two calls overlap. */
  async increment(_id, ms = 1) {
    const count = Number(await redis.get('count'));
    await sleep(ms);
    await redis.set('count', count + 1);
    return count + 1;
  }
  async hold(_id, ms) {
    say('holding');
    return sleep(ms, 'done', { signal: currentSignal() }).catch(() => currentSignal().reason.message);
  }
  /** A cron job. */
  async tick(_id, ms = 0) {
    say('ticking');
    return sleep(ms, 'ran');
  }
  async ifFree() {
    say('ran');
    return 'ran';
  }
}
for (const [method, options] of [
  ['increment', { waitMs: 20_000 }],
  ['hold', {}],
  ['tick', { whenBusy: 'skip', ...(minHoldMs && { minHoldMs }) }],
  ['ifFree', { whenBusy: 'skip', waitMs: 1500 }],
]) {
  const decorator = Exclusive({ name: 'jobs', key: ({ args }) => args[0], ...options });
  const plain = Object.getOwnPropertyDescriptor(Jobs.prototype, method);
  Object.defineProperty(Jobs.prototype, method, Reflect.decorate([decorator], Jobs.prototype, method, plain));
}

class JobsModule {
  onApplicationShutdown() {
    redis.disconnect();
  }
}
/** Closes the connection where most apps do. */
class RedisModule {
  onModuleDestroy() {
    if (closesEarly) redis.disconnect();
  }
}
Module({})(RedisModule);
if (closesEarly === 'global') Global()(RedisModule);
const providers = [Jobs, { provide: LockStore, useValue: new RedisLockStore(redis) }];
Module({ imports: [RedisModule, AdvisorModule.forRoot()], providers })(JobsModule);
const logger = { log() {}, warn: say, error: say };
const app = await NestFactory.createApplicationContext(JobsModule, { logger, abortOnError: false });
app.enableShutdownHooks();

process.on('disconnect', () => process.exit());
process.on('message', ({ call, method, args, busyMs = 0 }) => {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, busyMs);
  const answer = (value) => process.send({ call, value });
  const jobs = app.get(Jobs);
  jobs[method](...args).then(answer, (error) => answer(error.name));
});
say('ready');
