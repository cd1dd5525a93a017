import { describe, expect, it } from '@jest/globals';
import { Advise, Auditable, CallLogger, Loggable } from 'nestjs-advisor';
import { OtelAdviceModule, Traceable } from 'nestjs-advisor/opentelemetry';
import { Measurable, PrometheusAdviceModule } from 'nestjs-advisor/prometheus';
import { promiseHooks } from 'node:v8';
import { Registry } from 'prom-client';
import { bootWith, events, fail, rejectionOf, sleep, Trace } from '../support/app.js';

const setup = () => ({
  imports: [PrometheusAdviceModule.forRoot({ registry: new Registry() }), OtelAdviceModule.forRoot()],
});

/**
 * Whether anything is chained to the promise that `work` gives. Jest hides `unhandledRejection` from a test, so
 * this stands for it: a promise with nothing chained to it ends the process when it rejects.
 */
async function isHandled(work: () => Promise<unknown>) {
  const parents = new Set();
  const stop = promiseHooks.onInit((_promise, parent) => parents.add(parent));
  const promise = work();
  stop();
  const handled = parents.has(promise);
  await promise.catch(() => {});
  return handled;
}

async function queueWith(decorators, options = {}) {
  class Queue {
    tail: Promise<unknown> = Promise.resolve();
    last;
    add(job) {
      this.last = this.tail.then(job);
      this.tail = this.last.catch(() => events.push('handled'));
      return this.last;
    }
  }
  for (const decorate of decorators) decorate(Queue);
  return bootWith(Queue, [Trace], { ...setup(), options });
}

describe.each([
  ['Loggable', () => [Loggable()]],
  ['Measurable', () => [Measurable()]],
  ['Traceable', () => [Traceable()]],
  ['all three', () => [Loggable(), Measurable(), Traceable()]],
])('under %s', (_, decorators) => {
  it('a method returns its own promise', async () => {
    const { it: queue } = await queueWith(decorators());
    const result = queue.add(() => 1);
    expect(result).toBe(queue.last);
    expect(await result).toBe(1);
  });

  it('a promise that is declared keeps what the method put on it', async () => {
    class Downloads {
      start(): Promise<number> {
        return Object.assign(Promise.resolve(1), { cancel: () => 'cancelled' });
      }
    }
    Reflect.defineMetadata('design:returntype', Promise, Downloads.prototype, 'start');
    for (const decorate of decorators()) decorate(Downloads);
    const { it: downloads } = await bootWith(Downloads, [], setup());
    expect((downloads.start() as any).cancel()).toBe('cancelled');
  });
});

describe.each([
  ['Loggable', () => [Loggable()]],
  ['Measurable', () => [Measurable()]],
  ['Traceable', () => [Traceable()]],
  ['Auditable', () => [Auditable()]],
  ["a user's after-hooks", () => [Advise(Trace)]],
  ['Loggable above Auditable', () => [Auditable(), Loggable()]],
  ['Loggable below others', () => [Loggable(), Advise(Trace), Measurable(), Auditable()]],
])('under %s', (_, decorators) => {
  it('a rejection that the caller ignores is logged once, and the queue goes on', async () => {
    const { it: queue, logs } = await queueWith(decorators());
    void queue.add(() => fail());
    expect(await queue.add(() => 'next')).toBe('next');
    await sleep(5);

    expect(events).toContain('handled');
    expect(logs.at('error')).toEqual([expect.stringMatching(/Queue#add.*boom/s)]);
  });

  it('a rejection reaches the caller who awaits it, and only Loggable logs it', async () => {
    const { it: queue, logs } = await queueWith(decorators());
    const error = new Error('boom');
    expect(await rejectionOf(queue.add(() => fail(error)))).toBe(error);
    await sleep(5);
    expect(logs.at('error').filter((line) => !line.startsWith('Failed:'))).toEqual([]);
  });

  it("an async method's rejection is left to its caller, as without advice", async () => {
    class Jobs {
      async run() {
        fail();
      }
    }
    for (const decorate of decorators()) decorate(Jobs);
    const { it: jobs } = await bootWith(Jobs, [Trace], setup());
    expect(await isHandled(() => jobs.run())).toBe(false);
  });
});

it('a logging pointcut leaves a handled rejection handled', async () => {
  const { it: queue, logs } = await queueWith([], { pointcuts: [{ advice: CallLogger, classes: /Queue/ }] });
  expect(await isHandled(() => queue.add(() => fail()))).toBe(true);
  expect(logs.at('error')).toEqual([expect.stringMatching(/^Failed: Queue#add/)]);
});

it('the line about an ignored rejection holds no secret', async () => {
  const { it: queue, logs } = await queueWith([Measurable()]);
  void queue.add(() => fail(new Error('Cannot reach postgres://app:hunter2@db/main')));
  await sleep(5);
  expect(logs.at('error')).toHaveLength(1);
  expect(JSON.stringify(logs.entries)).not.toContain('hunter2');
});
