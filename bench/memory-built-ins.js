const assert = require('node:assert/strict');
const { trace } = require('@opentelemetry/api');
const { BasicTracerProvider } = require('@opentelemetry/sdk-trace-base');
const { integer, pgTable } = require('drizzle-orm/pg-core');
const { drizzle } = require('drizzle-orm/pg-proxy');
const { Keyv } = require('keyv');
const { AdvisorModule, Auditable, AuditSink, Loggable, Retryable, TimeLimited } = require('nestjs-advisor');
const { Cacheable, CacheAdviceModule, CacheEvict } = require('nestjs-advisor/cache');
const { Inspector, InspectorModule } = require('nestjs-advisor/inspector');
const { OtelAdviceModule, Traceable } = require('nestjs-advisor/opentelemetry');
const { Measurable, PrometheusAdviceModule } = require('nestjs-advisor/prometheus');
const { CircuitBreaker, ConcurrencyLimit, ResilienceAdviceModule } = require('nestjs-advisor/resilience');
const { register } = require('prom-client');
const { cell, decorate, heapOverBatches, start } = require('./support.js');

/** As a Redis client without its server does, the store keeps every command and answers none. */
async function storeOutage() {
  const commands = [];
  const keep = () => new Promise((resolve) => commands.push(resolve));
  const store = new Keyv({ store: { get: keep, set: keep, delete: keep, clear: keep } });
  class Users {
    async find(id) {
      return id;
    }
    async update() {}
  }
  decorate(Users, 'find', [Cacheable({ name: 'users' })]);
  decorate(Users, 'update', [CacheEvict({ name: 'users' }, { callbackErrors: 'log' })]);
  const imports = [AdvisorModule.forRoot(), CacheAdviceModule.forRoot({ store, timeoutMs: 20 })];
  const app = await start({ imports, providers: [Users] });
  const users = app.get(Users);
  let id = 0;
  return {
    app,
    async step() {
      assert.equal(await users.find(++id), id);
      await users.update(id);
    },
    check: () =>
      assert.ok(commands.length > 0 && commands.length < id / 20, `${commands.length} commands are waiting`),
  };
}

/** Drizzle queries under nine built-ins, built and dropped. */
async function queriesNeverRun() {
  let statements = 0;
  const database = drizzle(async () => (statements++, { rows: [[1]] }));
  const table = pgTable('users', { id: integer() });
  class Users {
    find() {
      return database.select().from(table);
    }
  }
  Reflect.defineMetadata('design:returntype', Promise, Users.prototype, 'find');
  decorate(Users, 'find', [
    ...[Traceable(), Measurable({ with: ['calls', 'inFlight'] }), Loggable(), Auditable(), Cacheable()],
    ...[Retryable(), CircuitBreaker(), TimeLimited({ ms: 60_000 }), ConcurrencyLimit({ limit: 5 })],
  ]);
  trace.setGlobalTracerProvider(new BasicTracerProvider());
  const modules = [
    AdvisorModule,
    CacheAdviceModule,
    OtelAdviceModule,
    PrometheusAdviceModule,
    ResilienceAdviceModule,
  ];
  const records = [];
  const sink = { provide: AuditSink, useValue: { write: (record) => void records.push(record) } };
  const app = await start({ imports: modules.map((module) => module.forRoot()), providers: [Users, sink] });
  const users = app.get(Users);
  let id = 0;
  return {
    app,
    step: () => void users.find(++id),
    async check() {
      assert.equal(statements, 0, 'no query ran');
      assert.match(await register.metrics(), /calls_in_flight{.*} 0\n/);
      assert.deepEqual(await users.find(0), [{ id: 1 }]);
      assert.equal(records.length, 1, 'only the query that ran was audited');
    },
  };
}

/** Watches that each record a retry and its arguments, and end while a call is unfinished. */
async function watches() {
  class Users {
    async find(id) {
      return this.load(id);
    }
    async load({ failures }) {
      if (failures.pop()) throw new Error('Busy');
    }
    hang() {
      return new Promise(() => {});
    }
  }
  decorate(Users, 'find', [Retryable({ attempts: 2, delayMs: 0 })]);
  const app = await start({
    imports: [AdvisorModule.forRoot(), InspectorModule.forRoot()],
    providers: [Users],
  });
  const users = app.get(Users);
  let trees;
  return {
    app,
    async step() {
      const watch = app.get(Inspector).watch({ classes: [Users] }, { max: 1, args: true });
      void users.hang();
      await users.find({ failures: [true] });
      trees = await watch;
    },
    check: () => assert.deepEqual([trees[0].events[0].type, trees[0].children.length], ['retry', 2]),
  };
}

cell(async ({ scenario, repeats }) => {
  const { app, step, check } = await { storeOutage, queriesNeverRun, watches }[scenario]();
  const heaps = await heapOverBatches(async () => {
    for (let i = 0; i < repeats; i++) await step();
  });
  await check();
  await app.close();
  return heaps;
});
