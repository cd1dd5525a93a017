import { afterEach } from '@jest/globals';
import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { Test, type TestingModuleBuilder } from '@nestjs/testing';
import { AdvisorModule, type AdvisorOptions } from 'nestjs-advisor';
import { request, type RequestOptions } from 'node:http';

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
    return (message, ...rest) => {
      // Nest 10 warns of this whenever the machine is busy.
      if (/^The module ".*" is taking [\d.]+ms to serialize/.test(String(message))) return;
      this.entries.push({ level, message: String(message), rest });
    };
  }
}

const open: { close(): unknown }[] = [];

export function closeLater<T extends { close(): unknown }>(closable: T) {
  open.push(closable);
  return closable;
}

/** What the advice in a test has done. Emptied after each test. */
export const events: string[] = [];

afterEach(async () => {
  for (const closable of open.splice(0).reverse()) await closable.close();
  events.length = 0;
});

export interface Setup extends ModuleMetadata {
  /** `null` leaves `AdvisorModule` to `imports`. */
  options?: AdvisorOptions | null;
  customise?: (builder: TestingModuleBuilder) => TestingModuleBuilder;
}

export async function compile(
  providers: any[],
  { options = {}, customise, imports = [], ...rest }: Setup = {},
) {
  const logs = new LogRecorder();
  const errors: any[] = [];
  const advisor =
    options && AdvisorModule.forRoot({ onCallbackError: (error) => errors.push(error), ...options });
  const builder = Test.createTestingModule({
    ...rest,
    providers,
    imports: [...imports, ...(advisor ? [advisor] : [])],
  });
  const module = await (customise?.(builder) ?? builder).setLogger(logs).compile();
  return Object.assign(closeLater(module), { logs, errors });
}

export async function boot(providers: any[], setup?: Setup) {
  const module = await compile(providers, setup);
  return module.init().catch((error) => {
    // Nest 10 and 11 throw the error again on close.
    open.splice(open.indexOf(module), 1);
    throw error;
  });
}

/** Boots an app, and returns it with the instance of `type` as `subject`. Older specs call that instance `it`. */
export async function bootWith<T>(type: new (...args: any[]) => T, providers: any[] = [], setup?: Setup) {
  const app = await boot([type, ...providers], setup);
  const subject = app.get(type);
  return { app, subject, it: subject, logs: app.logs, errors: app.errors };
}

/** Serves an app on a free loopback port. */
export async function serve(
  providers: any[],
  setup: Setup & { adapter?: any; configure?: (app) => unknown } = {},
) {
  const { adapter, configure, ...rest } = setup;
  const module = await compile(providers, rest);
  open.pop();
  const app = closeLater(module.createNestApplication(adapter));
  await configure?.(app);
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const get = async (path, init?: RequestInit) => {
    const response = await fetch(url + path, init);
    const text = await response.text();
    const isJson = response.headers.get('content-type')?.includes('json');
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
  };
  return { app, url, get, logs: module.logs, errors: module.errors };
}

/** Sends a request that the test cuts off with `destroy()`. An aborted `fetch` opens a spare connection, which delays `close`. */
export function requestToCut(url: string, options: RequestOptions = {}) {
  const cutOff = () => {};
  return request(url, { agent: false, ...options })
    .on('error', cutOff)
    .end();
}

/** Records each hook as `label:hook`. */
@Injectable()
export class Trace {
  before(call) {
    events.push(`${call.options.as ?? 'trace'}:before`);
  }
  after(call, result) {
    events.push(
      `${call.options.as ?? 'trace'}:after(${typeof result === 'object' ? 'object' : String(result)})`,
    );
  }
  afterThrowing(call, error) {
    events.push(`${call.options.as ?? 'trace'}:afterThrowing(${error?.name})`);
  }
  afterFinally(call) {
    events.push(`${call.options.as ?? 'trace'}:afterFinally`);
  }
}

/** Records each call once, as its label or as `Class#method`. */
@Injectable()
export class Mark {
  before(call) {
    events.push(call.options.as ?? `${call.className}#${call.methodName}`);
  }
}

/** An advice class with just these hooks. */
export function adviceWith(hooks: Record<string, (...args: any[]) => unknown>, statics = {}) {
  class Custom {}
  Object.assign(Custom.prototype, hooks);
  return Object.assign(Custom, statics) as new () => object;
}

export const sleep = (ms = 0) => new Promise((resolve) => setTimeout(resolve, ms));

export const fail = (error: unknown = new Error('boom')): never => {
  throw error;
};

export function thrownBy(work: () => unknown): any {
  try {
    work();
  } catch (error) {
    return error;
  }
  throw new Error('Expected a throw');
}

export const rejectionOf = (promise: PromiseLike<unknown>): Promise<any> =>
  Promise.resolve(promise).then(
    () => fail(new Error('Expected a rejection')),
    (error) => error,
  );

export function deferred<T = any>() {
  let resolve!: (value?: T) => void, reject!: (error: unknown) => void;
  const promise = new Promise<T>((...settlers) => ([resolve, reject] = settlers as any));
  return { promise, resolve, reject };
}

/** Waits for something that another socket or timer will bring about. */
export async function until(condition: () => unknown) {
  while (!condition()) await sleep(5);
}
