import { describe, expect, it } from '@jest/globals';
import { Inject, Scope } from '@nestjs/common';
import { DiscoveryService, ModulesContainer } from '@nestjs/core';
import { noop } from 'cockatiel';
import {
  Advise,
  Advisor,
  Auditable,
  AuditSink,
  Fallback,
  Intercept,
  Loggable,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict, CacheTransaction } from 'nestjs-advisor/cache';
import { Measurable as OtelMeasurable, OtelAdviceModule, Traceable } from 'nestjs-advisor/opentelemetry';
import { Measurable, PrometheusAdviceModule } from 'nestjs-advisor/prometheus';
import {
  CircuitBreaker,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  Resilient,
} from 'nestjs-advisor/resilience';
import { adviceWith, boot, bootWith, fail, rejectionOf, thrownBy } from '../support/app.js';

function shopWith(decorator) {
  class Shop {
    @decorator async buy() {
      return 'bought';
    }
  }
  return Shop;
}

describe('a message', () => {
  it('points to the AuditSink that failed and not to a hook, and its fix works', async () => {
    const sink = { provide: AuditSink, useValue: { write: () => Promise.reject(new Error('no disk')) } };
    const strict = await bootWith(shopWith(Auditable()), [sink]);
    expect((await rejectionOf(strict.it.buy())).message).toMatch(
      /^Auditable on Shop#buy failed with Error: no disk.*Check your AuditSink.*callbackErrors: 'log'/,
    );
    const lenient = await bootWith(shopWith(Auditable({}, { callbackErrors: 'log' })), [sink]);
    expect(await lenient.it.buy()).toBe('bought');
  });

  it.each([
    ['Cacheable', Cacheable(), CacheAdviceModule],
    [
      'CacheEvict',
      (...place: [any, any, any]) =>
        [Cacheable({ name: 'a' }), CacheEvict({ name: 'a' })].forEach((one) => one(...place)),
      CacheAdviceModule,
    ],
    ['CacheTransaction', CacheTransaction(), CacheAdviceModule],
    ['CircuitBreaker', CircuitBreaker(), ResilienceAdviceModule],
    ['ConcurrencyLimit', ConcurrencyLimit(), ResilienceAdviceModule],
    ['Resilient', Resilient(noop), ResilienceAdviceModule],
    ['Traceable', Traceable(), OtelAdviceModule],
    ['Measurable', OtelMeasurable(), OtelAdviceModule],
    ['Measurable', Measurable(), PrometheusAdviceModule],
  ])('names the module that %s needs, and importing it works', async (name, decorator, module: any) => {
    const Shop = shopWith(decorator);
    expect((await rejectionOf(boot([Shop]))).message).toContain(
      `${name} on Shop#buy cannot run, because the app lacks its module. Add ${module.name}.forRoot() to the imports`,
    );
    expect(await (await bootWith(Shop, [], { imports: [module.forRoot()] })).it.buy()).toBe('bought');
  });

  it.each(Object.entries({ Auditable, Fallback, Intercept, Loggable, Retryable, TimeLimited }))(
    'about the options of %s has that name',
    async (name, decorator: any) => {
      await expect(boot([shopWith(decorator({ nonsense: 1 }))])).rejects.toThrow(`${name} on Shop#buy`);
    },
  );

  it('lists the options when none is like the name that was written', async () => {
    await expect(boot([shopWith(TimeLimited({ timeout: 1 } as any))])).rejects.toThrow(
      'There is no option "timeout". The options are: ms',
    );
  });

  it('points a guard that throws its own error from before to around, where it reaches the caller', async () => {
    class DomainError extends Error {}
    const refusal = new DomainError('no');
    const refusedBy = async (hook) => {
      const Guard = adviceWith({ [hook]: () => fail(refusal) });
      return rejectionOf((await bootWith(shopWith(Advise(Guard)), [Guard])).it.buy());
    };
    const { message } = await refusedBy('before');
    expect(message).toContain('throw it from an around hook');
    expect(message).not.toContain("'log'");
    expect(await refusedBy('around')).toBe(refusal);
  });

  it("offers callbackErrors: 'log' for an after hook, and that lets the call go on", async () => {
    const Note = adviceWith({ after: () => fail() });
    const Shop = shopWith(Advise(Note));
    await expect((await bootWith(Shop, [Note])).it.buy()).rejects.toThrow("set callbackErrors: 'log'");
    expect(await (await bootWith(Shop, [Note], { options: { callbackErrors: 'log' } })).it.buy()).toBe(
      'bought',
    );
  });

  it('about a listed class says that its app may have closed', async () => {
    const Guard = adviceWith({ before() {} }, { required: true });
    class Order {
      @Advise(Guard) pay() {}
    }
    await (await boot([Guard], { options: { classes: [Order] } })).close();
    expect(thrownBy(() => new Order().pay()).message).toContain('its app has closed');
  });

  it.each([
    ['describe', [null], 'Advisor#describe needs a class or an object, but was given null.'],
    ['advise', [class Shop {}, 'buy', null], /needs an advice class, .* but was given null\.$/],
  ])('of Advisor#%s calls null by its name', async (method, args, message) => {
    const advisor = (await boot([])).get(Advisor);
    expect(() => advisor[method](...args)).toThrow(message);
  });
});

describe('a message about request-scoped advice names the one cause', () => {
  class Who {
    before() {}
  }
  const Shop = shopWith(Advise(Who));
  const scope = Scope.REQUEST;
  const who = (more = {}) => ({ provide: Who, scope, useFactory: () => new Who(), ...more });
  const failureOf = async (
    providers,
    work: (app) => unknown = async (app) => (await app.resolve(Shop)).buy(),
  ) => (await rejectionOf(boot(providers).then(work))).message.replace(/^.*? because /, '');

  it('and the dependency that the scope comes from', async () => {
    class Derived extends Who {
      @Inject('user') user;
    }
    const providers = [
      { provide: 'shop', useFactory: () => new Shop() },
      { provide: Who, useClass: Derived },
      { provide: 'user', scope, useFactory: () => ({}) },
    ];
    expect(await failureOf(providers)).toBe(
      'Who is request-scoped (it depends on user), and this object is not made per request. ' +
        'Give its provider scope: Scope.REQUEST, or make Who a singleton.',
    );
  });

  it.each([
    [
      'a value',
      [{ provide: Shop, useValue: new Shop() }, who()],
      /values and objects made with new belong to no/,
    ],
    [
      'a cycle',
      [{ provide: Shop, useClass: Shop, scope }, who({ inject: [Shop] })],
      /needs Shop before it can be/,
    ],
    ['an empty factory', [Shop, who({ useFactory: () => undefined })], /has no instance for this request/],
  ])('for %s', async (_, providers, message) => {
    expect(await failureOf(providers)).toMatch(message);
  });

  it('for the stand-in that a package finds through DiscoveryService', async () => {
    const callStandIn = (app) =>
      new DiscoveryService(app.get(ModulesContainer))
        .getProviders()
        .find(({ token }) => token === Shop)!
        .instance.buy();
    expect(await failureOf([Shop, who()], callStandIn)).toMatch(/stand-in .* ModuleRef\.resolve/);
  });

  it('for Advisor#advise', async () => {
    class Plain {
      run() {}
    }
    const attach = (app) => app.get(Advisor).advise(Plain, 'run', Who);
    expect(await failureOf([Plain, who()], attach)).toMatch(/Advisor#advise takes only singletons/);
  });
});
