import { describe, expect, it } from '@jest/globals';
import { Injectable, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Advisor } from 'nestjs-advisor';
import {
  CircuitBreaker,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  ResilienceControl,
} from 'nestjs-advisor/resilience';
import { boot, fail, rejectionOf, sleep } from '../../support/app.js';
import { follow, outcomesAfter, pass, times, useFakeTime } from '../../support/fake-time.js';
import { methodsOf, never, WAITING_KINDS } from '../../support/kinds.js';

const setup = { imports: [ResilienceAdviceModule.forRoot()] };

it('lists circuits and limits that no call has reached, also of request-scoped and lazy providers', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Rates {
    @CircuitBreaker() @ConcurrencyLimit({ name: 'db' }) async latest() {}
    @CircuitBreaker({ name: 'api' }) async history() {}
    @CircuitBreaker({ name: 'api' }) async names() {}
  }
  @Injectable()
  class Reports {
    @ConcurrencyLimit({ name: 'db', limit: 3 }) async make() {}
  }
  @Module({ providers: [Reports] })
  class Lazy {}
  const app = await boot([Rates], setup);
  const control = app.get(ResilienceControl);
  expect(control.circuits().sort((a, b) => a.name.localeCompare(b.name))).toEqual([
    { name: 'api', state: 'closed' },
    { name: 'Rates#latest', state: 'closed' },
  ]);
  expect(control.limits()).toEqual([{ name: 'db', limit: 10, running: 0, queued: 0 }]);
  await app.get(LazyModuleLoader).load(() => Lazy);
  for (const _time of [1, 2]) await (await app.resolve(Rates)).latest();
  expect(control.limits()).toEqual([{ name: 'db', limit: 3, running: 0, queued: 0 }]);
  expect(() => control.trip('Rates#lates')).toThrow(
    'no circuit named "Rates#lates". Did you mean "Rates#latest"?',
  );
  expect(() => control.reset(undefined as any)).toThrow('named undefined. ResilienceControl#circuits lists');
});

describe.each(WAITING_KINDS)('on a %s method', (kind) => {
  async function start(...stacks) {
    const { app, calls } = await methodsOf(
      stacks.map((stack) => [kind, stack]),
      setup,
    );
    const heard: any[] = [];
    app.get(Advisor).onEvent((event) => heard.push(event));
    useFakeTime();
    return { calls, heard, logs: app.logs, control: app.get(ResilienceControl) };
  }
  const api = () => [CircuitBreaker({ name: 'api', failures: 2, halfOpenAfterMs: 10 })];

  it('trip holds a circuit open until reset, and both say so once', async () => {
    const {
      calls: [call],
      heard,
      logs,
      control,
    } = await start(api());
    times(2, () => control.trip('api'));
    await pass(1000);
    expect(await rejectionOf(call(() => 1))).toMatchObject({
      name: 'CircuitOpenError',
      retryAfterSeconds: undefined,
    });
    times(2, () => control.reset('api'));
    expect(await call(() => 1)).toBe(1);
    const source = { className: 'Subject', methodName: 'run', name: 'api' };
    expect(heard).toEqual(
      ['open', 'rejected', 'closed'].map((type) => ({ type: `circuit-${type}`, ...source })),
    );
    expect(logs.matching(/"api"/)).toEqual([
      'The circuit "api" was tripped, and stays open until it is reset.',
      'The circuit "api" has closed, because it was reset.',
    ]);
  });

  it('reset forgets the failures of a closed circuit', async () => {
    const {
      calls: [call],
      control,
    } = await start(api());
    await outcomesAfter(0, call(fail));
    control.reset('api');
    expect(await outcomesAfter(0, call(fail))).toEqual(['Error']);
    expect(control.circuits()[0].state).toBe('closed');
  });

  it.each([
    ['trip', () => 'up', 'CircuitOpenError', 'open'],
    ['reset', () => fail(), 'ran', 'closed'],
  ])('%s ends a trial, whatever that shows later', async (action, outcome, ofWaiting, state) => {
    const {
      calls: [call],
      control,
    } = await start(api());
    await outcomesAfter(10, call(fail), call(fail));
    follow(call(() => sleep(5).then(outcome)));
    const waiting = follow(call(() => 'ran'));
    await pass(1);
    control[action]('api');
    await pass(0);
    expect(waiting.outcome).toBe(ofWaiting);
    await pass(10);
    expect(control.circuits()).toEqual([{ name: 'api', state }]);
  });

  it('takes two classes of one name as one', async () => {
    const stack = () => [CircuitBreaker({ failures: 1 }), ConcurrencyLimit({ limit: 2 })];
    const { calls, control } = await start(stack(), stack());
    await outcomesAfter(0, calls[0](fail), ...times(5, () => calls[1](never)));
    expect(control.circuits()).toEqual([{ name: 'Subject#run', state: 'open' }]);
    expect(control.limits()).toEqual([{ name: 'Subject#run', limit: 4, running: 2, queued: 3 }]);
    control.trip('Subject#run');
    expect(await outcomesAfter(0, calls[1](never))).toEqual(['CircuitOpenError']);
  });
});
