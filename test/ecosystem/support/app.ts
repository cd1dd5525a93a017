import 'reflect-metadata';
import { afterEach } from '@jest/globals';
import { Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AdvisorModule, AuditSink, type AdvisorOptions } from 'nestjs-advisor';

/** Collects what goes through Nest's logger. */
export class LogRecorder {
  entries: { level: string; message: string; rest: any[] }[] = [];
  log = this.recorder('log');
  error = this.recorder('error');
  warn = this.recorder('warn');
  debug = this.recorder('debug');
  verbose = this.recorder('verbose');
  fatal = this.recorder('fatal');

  at(level) {
    return this.entries.filter((entry) => entry.level === level).map((entry) => entry.message);
  }

  matching(pattern) {
    return this.entries.map((entry) => entry.message).filter((message) => pattern.test(message));
  }

  private recorder(level) {
    return (message, ...rest) => void this.entries.push({ level, message: String(message), rest });
  }
}

const cleanUps: (() => unknown)[] = [];

/** Runs when the test ends, the last one given first. */
export const afterTest = (cleanUp: () => unknown) => void cleanUps.push(cleanUp);

afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

export interface Setup extends ModuleMetadata {
  options?: AdvisorOptions;
}

function rootModule(providers: any[], { options, imports = [], ...rest }: Setup) {
  const seen = { logs: new LogRecorder(), records: [] as any[], errors: [] as any[] };
  const sink = { provide: AuditSink, useValue: { write: (record) => void seen.records.push(record) } };
  const advisor = AdvisorModule.forRoot({ onCallbackError: (error) => seen.errors.push(error), ...options });

  @Module({ ...rest, providers: [sink, ...providers], imports: [advisor, ...imports] })
  class AppModule {}

  return { AppModule, seen };
}

/** Boots an app until the test ends. Gives it with its logs, its audit records and the errors that it reported. */
export async function boot(providers: any[], setup: Setup = {}) {
  const { AppModule, seen } = rootModule(providers, setup);
  const app = await NestFactory.createApplicationContext(AppModule, {
    logger: seen.logs,
    abortOnError: false,
  });
  afterTest(() => app.close());
  return { app, ...seen };
}

/** As `boot`, and gives the instance of `type` too. */
export async function bootWith<T>(type: new (...args: any[]) => T, providers: any[] = [], setup?: Setup) {
  const booted = await boot([type, ...providers], setup);
  return { ...booted, it: booted.app.get(type) };
}

/** As `boot`, but serves the app on a free loopback port. */
export async function serve(providers: any[], { configure, ...setup }: Setup & { configure?(app) } = {}) {
  const { AppModule, seen } = rootModule(providers, setup);
  const app = await NestFactory.create(AppModule, { logger: seen.logs, abortOnError: false });
  afterTest(() => app.close());
  await configure?.(app);
  await app.listen(0, '127.0.0.1');
  return { app, url: await app.getUrl(), ...seen };
}

/** What `work` throws or rejects with. */
export async function failureOf(work: () => unknown): Promise<any> {
  try {
    await work();
  } catch (error) {
    return error;
  }
  throw new Error('Expected a failure');
}
