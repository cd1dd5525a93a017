import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { noop } from 'cockatiel';
import {
  Auditable,
  AuditSink,
  CallTimeoutError,
  Fallback,
  Loggable,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict } from 'nestjs-advisor/cache';
import { Measurable, OtelAdviceModule, Traceable } from 'nestjs-advisor/opentelemetry';
import {
  CircuitBreaker,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  Resilient,
} from 'nestjs-advisor/resilience';
import { defer, lastValueFrom, NEVER, Observable } from 'rxjs';
import { bootWith, rejectionOf, sleep } from '../support/app.js';
import { never } from '../support/kinds.js';

const limitOfJest = Error.stackTraceLimit;
beforeEach(() => void (Error.stackTraceLimit = 10));
afterEach(() => void (Error.stackTraceLimit = limitOfJest));

const fallback = () => Fallback({ use: () => 1, when: () => false });
const recommended = (ms, attempts = 1) => [
  CircuitBreaker(),
  Retryable({ attempts, delayMs: 1 }),
  TimeLimited({ ms }),
  ConcurrencyLimit(),
];

const LIGHT = {
  Loggable: [Loggable()],
  Auditable: [Auditable()],
  Measurable: [Measurable()],
  Retryable: [Retryable({ attempts: 1 })],
  Fallback: [fallback()],
};
const ALL = {
  ...LIGHT,
  Traceable: [Traceable()],
  TimeLimited: [TimeLimited({ ms: 20_000 })],
  Cacheable: [Cacheable()],
  CacheEvict: [CacheEvict({ name: 'prices', all: true })],
  CircuitBreaker: [CircuitBreaker()],
  ConcurrencyLimit: [ConcurrencyLimit()],
  Resilient: [Resilient(noop)],
  'the recommended stack': [Auditable(), fallback(), Cacheable(), ...recommended(20_000)],
};

async function serviceWith(decorators) {
  class Service {
    async fails(isLate): Promise<void> {
      if (isLate) await sleep(1);
      throw new Error('own');
    }
    async hangs(): Promise<void> {
      return never();
    }
    failsToEmit(): Observable<void> {
      return defer(() => {
        throw new Error('own');
      });
    }
    neverEmits(): Observable<void> {
      return NEVER;
    }
    @Cacheable({ name: 'prices' })
    async price() {}
  }
  const { prototype } = Service;
  const isForPromises = decorators === ALL.Cacheable || decorators === ALL['the recommended stack'];
  for (const name of ['fails', 'hangs', ...(isForPromises ? [] : ['failsToEmit', 'neverEmits'])]) {
    const type = Reflect.metadata('design:returntype', /Emit/.test(name) ? Observable : Promise);
    const descriptor = Object.getOwnPropertyDescriptor(prototype, name);
    Object.defineProperty(
      prototype,
      name,
      Reflect.decorate([...decorators, type], prototype, name, descriptor),
    );
  }
  const imports = [CacheAdviceModule, ResilienceAdviceModule, OtelAdviceModule].map((type) => type.forRoot());
  return (await bootWith(Service, [{ provide: AuditSink, useValue: { write() {} } }], { imports })).it;
}

async function failureOfCall(service, method, ...args) {
  async function theCaller() {
    await service[method](...args);
  }
  return rejectionOf(theCaller());
}

async function failureOfSubscription(service, method) {
  function theCaller() {
    return lastValueFrom(service[method]());
  }
  return rejectionOf(theCaller());
}

const METHOD_THEN_CALLER = /^Error: own\n +at Service\.fails .*theCaller/s;

describe("the method's own error", () => {
  it.each(Object.keys(ALL))('shows the caller that awaits it, under %s', async (name) => {
    const error = await failureOfCall(await serviceWith(ALL[name]), 'fails', true);
    expect(error.stack).toMatch(METHOD_THEN_CALLER);
  });

  it.each(Object.keys(LIGHT))('shows the caller when it comes before any await, under %s', async (name) => {
    const error = await failureOfCall(await serviceWith(ALL[name]), 'fails', false);
    expect(error.stack).toMatch(METHOD_THEN_CALLER);
  });

  it.each(Object.keys(ALL))('shows it then within a hundred frames, under %s', async (name) => {
    Error.stackTraceLimit = 100;
    const error = await failureOfCall(await serviceWith(ALL[name]), 'fails', false);
    expect(error.stack).toMatch(METHOD_THEN_CALLER);
  });

  it('has, from an Observable under a time limit, the code that made it on top', async () => {
    const error = await failureOfSubscription(await serviceWith(ALL.TimeLimited), 'failsToEmit');
    expect(error.stack).toMatch(/^Error: own\n.*call-stacks\.spec/);
  });
});

describe.each([
  ['alone', [TimeLimited({ ms: 5 })]],
  ['above a longer one', [TimeLimited({ ms: 5 }), TimeLimited({ ms: 20_000 })]],
  ['below a longer one', [TimeLimited({ ms: 20_000 }), TimeLimited({ ms: 5 })]],
  ['below a breaker', [CircuitBreaker(), TimeLimited({ ms: 5 })]],
  ['below much other advice', [Traceable(), Loggable(), fallback(), ...recommended(5)]],
])('the CallTimeoutError of a time limit %s', (_, decorators) => {
  it.each([
    ['a Promise', (service) => failureOfCall(service, 'hangs')],
    ['an Observable', (service) => failureOfSubscription(service, 'neverEmits')],
  ])('shows the caller of %s', async (_, failureOf) => {
    const error = await failureOf(await serviceWith(decorators));
    expect(error).toBeInstanceOf(CallTimeoutError);
    expect(error.stack).toMatch(/^CallTimeoutError: Service#\w+ did not finish.*theCaller/s);
    expect(Error.stackTraceLimit).toBe(10);
  });
});

it('the CallTimeoutError of a later attempt shows the caller that awaits it', async () => {
  expect((await failureOfCall(await serviceWith(recommended(5, 2)), 'hangs')).stack).toContain('theCaller');
});
