// An app with the inspector, in a process of its own. The parent process calls its methods.
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Redis } from 'ioredis';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const { build, password, port = 0, redisPort, ownMethod } = JSON.parse(process.argv[2]);
const load = (file) => import(pathToFileURL(join(build, file)));
const { AdvisorModule, Exclusive, LockStore, Retryable } = await load('index.js');
const { InspectorModule } = await load('inspector.js');
const { RedisLockStore } = await load('redis.js');
const { CircuitBreaker, ResilienceAdviceModule, ResilienceControl } = await load('resilience.js');

class Jobs {
  async fetch() {}
  /** Never ends, and so keeps its lock. */
  settle() {
    return new Promise(() => {});
  }
  /** Tells this process's advice from another's. */
  [ownMethod]() {}
}
for (const [method, decorator] of [
  ['fetch', CircuitBreaker({ name: 'feed' })],
  ['settle', Exclusive({ name: 'settlement', key: ({ args }) => args[0], waitMs: 60_000 })],
  [ownMethod, Retryable()],
]) {
  Reflect.defineMetadata('design:returntype', Promise, Jobs.prototype, method);
  const plain = Object.getOwnPropertyDescriptor(Jobs.prototype, method);
  Object.defineProperty(Jobs.prototype, method, Reflect.decorate([decorator], Jobs.prototype, method, plain));
}

class JobsModule {}
const redis = redisPort && new Redis({ host: '127.0.0.1', port: redisPort });
Module({
  imports: [
    AdvisorModule.forRoot(),
    ResilienceAdviceModule.forRoot(),
    InspectorModule.forRoot({ path: 'inspector', password, allowControl: true }),
  ],
  providers: [Jobs, ...(redis ? [{ provide: LockStore, useValue: new RedisLockStore(redis) }] : [])],
})(JobsModule);
const app = await NestFactory.create(JobsModule, { logger: false, abortOnError: false });
await app.listen(port, '127.0.0.1');

process.on('disconnect', () => process.exit());
process.on('message', ({ method, args }) => {
  if (method) void app.get(Jobs)[method](...args);
  process.send(app.get(ResilienceControl).circuits()[0].state);
});
process.send(await app.getUrl());
