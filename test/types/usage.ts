// Never run, only type-checked. Each @ts-expect-error is a line that must not compile.
import { ClassSerializerInterceptor, forwardRef } from '@nestjs/common';
import { handleAll, retry, timeout, TimeoutStrategy, wrap } from 'cockatiel';
import { Keyv } from 'keyv';
import {
  Advise,
  Advisor,
  AdvisorModule,
  After,
  Before,
  createAdvisor,
  Intercept,
  Loggable,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import type { Advice, AroundCall, Call, Site } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict } from 'nestjs-advisor/cache';
import { Traceable } from 'nestjs-advisor/opentelemetry';
import { Measurable, PrometheusAdviceModule } from 'nestjs-advisor/prometheus';
import { Resilient } from 'nestjs-advisor/resilience';
import { Registry } from 'prom-client';
import { EventEmitter } from 'node:events';
import { of } from 'rxjs';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...same: Same<Actual, Expected> extends true ? [] : [never]): void;
};

class Slow implements Advice<{ overMs: number; label: string }> {
  before(_call: Call) {}
  after(_call: Call<{ overMs: number; label: string }>) {}
}
class Lax {
  prepare(_site: Site<{ loud?: boolean }>) {}
}
class Bare {
  around(call: AroundCall) {
    return call.proceed([1]);
  }
}

Advise(Slow, { overMs: 1, label: 'a' }, { order: 1, callbackErrors: 'log' });
Advise(Lax);
Advise(Bare);
Advise(
  forwardRef(() => Slow),
  { overMs: 1, label: 'a' },
);
// @ts-expect-error options are missing
Advise(Slow);
// @ts-expect-error one option is missing
Advise(Slow, { overMs: 1 });
// @ts-expect-error an option has the wrong type
Advise(Slow, { overMs: '1', label: 'a' });
// @ts-expect-error an option is misspelt
Advise(Lax, { lowd: true });
// @ts-expect-error a placement is wrong
Advise(Lax, {}, { callbackErrors: 'ignore' });
// @ts-expect-error a decorator is no advice
Advise(Loggable);

const Partly = createAdvisor(Slow, { overMs: 1 });
Partly({ label: 'a' });
Partly({ label: 'a', overMs: 2 }, { order: 1 });
createAdvisor(Slow, { overMs: 1, label: 'a' })();
// @ts-expect-error what has no default is still required
Partly();
// @ts-expect-error and so is all, with no defaults
createAdvisor(Slow)();
// @ts-expect-error a default has the wrong type
createAdvisor(Slow, { overMs: 'soon' });

export class Decorated {
  // @ts-expect-error a property is no method
  @Loggable() arrow = () => {};
  @Loggable() get size() {
    return 1;
  }
}

Loggable({ level: 'debug', tag: (call) => call.methodName });
Retryable({ attempts: 2, jitter: true });
Intercept(ClassSerializerInterceptor);
Traceable({ resultAttributes: (user: { id: number }) => ({ id: user.id }) });
Cacheable({ when: (user: object | null) => user !== null });
Resilient(wrap(retry(handleAll, {}), timeout(1, TimeoutStrategy.Aggressive)));
Resilient('token');
CacheAdviceModule.forRoot({ store: new Keyv() });
PrometheusAdviceModule.forRoot({ registry: new Registry() });
AdvisorModule.forRoot({
  disable: [Slow],
  pointcuts: [{ advice: Slow, classes: (type) => type.name === 'A' }],
});
// @ts-expect-error no such level
Loggable({ level: 'loud' });
// @ts-expect-error ms is a number
TimeLimited({ ms: '5' });
// @ts-expect-error no such instrument
Measurable({ with: ['speed'] });
// @ts-expect-error name is required
CacheEvict({ all: true });
// @ts-expect-error the interceptor is required
Intercept();
// @ts-expect-error no interceptor
Intercept(Bare);

const wag = Symbol('wag');
class Dog {
  static adopt(_name: string) {
    return new Dog();
  }
  set name(_name: string) {}
  bark(_times: number) {
    return 'woof';
  }
  async fetch() {
    return 1;
  }
  watch() {
    return of(true);
  }
  [wag]() {}
  private dream() {}
}
abstract class Animal {
  abstract eat(): void;
}
class Single {
  private constructor() {}
  run() {}
}
declare const advisor: Advisor;

advisor.after(Dog, 'bark', (call, result) => {
  typeOf(call.target).is<Dog>();
  typeOf(call.args[0]).is<number>();
  typeOf(result).is<string>();
});
advisor.after(Dog, 'fetch', (_call, result) => typeOf(result).is<number>(), { throttleMs: 1 });
advisor.after(Dog, 'watch', (_call, result) => typeOf(result).is<boolean | undefined>());
advisor.after(new Dog(), ['bark', 'fetch'], (_call, result) => typeOf(result).is<string | number>());
advisor.before(Dog, 'adopt', (call) => typeOf(call.args[0]).is<string>(), { static: true });
advisor.before(Dog, 'name', (call) => typeOf(call.args[0]).is<string>());
advisor.before(Dog, wag, () => {});
advisor.before(Animal, 'eat', () => {});
advisor.before(Single, 'run', () => {});
advisor.before(EventEmitter, 'emit', () => {});
advisor.around(Dog, 'bark', (call) => call.proceed([2]).toUpperCase());
advisor.advise(Dog, 'bark', Slow, { overMs: 1, label: 'a' });
After(Dog, ['bark', 'fetch'], { throttleMs: 1 });
Before(Dog, 'adopt', { static: true });
Before(
  forwardRef(() => Dog),
  'bark',
);
// @ts-expect-error misspelt
advisor.before(Dog, 'brak', () => {});
// @ts-expect-error misspelt in a list
advisor.after(Dog, ['bark', 'fech'], () => {});
// @ts-expect-error private
advisor.before(Dog, 'dream', () => {});
// @ts-expect-error static without the option
advisor.before(Dog, 'adopt', () => {});
// @ts-expect-error not static
advisor.before(Dog, 'bark', () => {}, { static: true });
// @ts-expect-error only after is throttled
advisor.before(Dog, 'bark', () => {}, { throttleMs: 1 });
// @ts-expect-error only around proceeds
advisor.before(Dog, 'bark', (call) => call.proceed());
// @ts-expect-error the wrong arguments
advisor.around(Dog, 'bark', (call) => call.proceed(['twice']));
// @ts-expect-error the wrong result
advisor.around(Dog, 'bark', () => 1);
// @ts-expect-error the advice's options are missing
advisor.advise(Dog, 'bark', Slow);
// @ts-expect-error misspelt
advisor.advise(Dog, 'brak', Bare);
// @ts-expect-error misspelt in a decorator
After(Dog, 'brak');
// @ts-expect-error static without the option, in a decorator
Before(Dog, 'adopt');
