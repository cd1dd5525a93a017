import { describe, expect, it } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import {
  Advise,
  Advisor,
  AdvisorModule,
  After,
  Around,
  CallbackError,
  Fallback,
  Retryable,
  SkipAdvice,
} from 'nestjs-advisor';
import { CircuitBreaker, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { adviceWith, boot, bootWith, events, fail, rejectionOf, thrownBy } from '../support/app.js';

class DomainError extends Error {}
class OutOfStock extends DomainError {}

async function shopWith(hooks, setup = {}, statics = {}) {
  const Custom = adviceWith(hooks, statics);
  class Shop {
    @Advise(Custom)
    async buy(body: any = () => 'bought') {
      return body();
    }
  }
  return bootWith(Shop, [Custom], setup);
}

describe('passErrors', () => {
  const options = { passErrors: [DomainError] };

  it.each(['before', 'after', 'afterThrowing', 'afterFinally'])(
    'lets a subclass pass from %s',
    async (hook) => {
      const error = new OutOfStock();
      for (const thrower of [() => fail(error), async () => fail(error)]) {
        for (const callbackErrors of ['throw', 'log']) {
          const { it: shop, errors } = await shopWith(
            { [hook]: thrower },
            { options: { ...options, callbackErrors } },
          );
          expect(await rejectionOf(shop.buy(hook === 'afterThrowing' ? fail : undefined))).toBe(error);
          expect(errors).toEqual([]);
        }
      }
    },
  );

  it.each([
    ['before', ['hook'], 'OutOfStock', 'OutOfStock'],
    ['after', ['method', 'hook'], 'OutOfStock', 'OutOfStock'],
    ['afterThrowing', ['method', 'hook', 'method', 'hook'], 'fallback', 'fallback'],
  ])('is a refusal unless the method has failed: from %s', async (hook, firstCall, ...outcomes) => {
    const Custom = adviceWith({ [hook]: () => events.push('hook') && fail(new OutOfStock()) });
    class Shop {
      @Fallback({ use: () => 'fallback' })
      @CircuitBreaker({ failures: 1 })
      @Retryable({ attempts: 2, delayMs: 0 })
      @Advise(Custom)
      async buy() {
        events.push('method');
        return hook === 'afterThrowing' ? fail() : 'bought';
      }
    }
    const imports = [ResilienceAdviceModule.forRoot()];
    const { subject: shop } = await bootWith(Shop, [Custom], { options, imports });
    const buy = () => shop.buy().catch((error) => error.constructor.name);
    expect([await buy(), [...events], await buy()]).toEqual([outcomes[0], firstCall, outcomes[1]]);
  });

  it('applies to callbacks, and adds up over imports with no warning', async () => {
    const imports = [AdvisorModule.forRootAsync({ useFactory: async () => ({ passErrors: [RangeError] }) })];
    const { app, it: shop, logs } = await shopWith({ after() {} }, { options, imports });
    app.get(Advisor).before(shop, 'buy', (call) => call.args[0]());
    for (const error of [new RangeError(), new DomainError()]) {
      expect(await rejectionOf(shop.buy(() => fail(error)))).toBe(error);
    }
    expect(await rejectionOf(shop.buy(fail))).toBeInstanceOf(CallbackError);
    expect(logs.at('warn')).toEqual([]);
  });

  it('is named when an error of a before is wrapped, and when one of an afterThrowing is logged', async () => {
    const refusing = await shopWith({ before: () => fail(new DomainError()) });
    expect((await rejectionOf(refusing.it.buy())).message).toContain('"passErrors"');
    const translating = await shopWith({ afterThrowing: () => fail(new DomainError()) });
    await rejectionOf(translating.it.buy(fail));
    expect(translating.logs.at('error')).toEqual([expect.stringContaining('"passErrors"')]);
  });

  it('neither applies to passive advice, nor is suggested for it', async () => {
    const { it: shop, errors } = await shopWith(
      { before: () => fail(new DomainError()) },
      { options },
      { passive: true },
    );
    expect(await shop.buy()).toBe('bought');
    expect(errors.map(({ message }) => message)).toEqual([expect.not.stringContaining('passErrors')]);
  });

  it('takes only classes', () => {
    expect(() => AdvisorModule.forRoot({ passErrors: ['ZodError' as any] })).toThrow(/passErrors/);
  });
});

describe('a passive callback', () => {
  class Orders {
    async place() {
      return 'saved';
    }
  }

  it("has even an HttpException logged, beside callbackErrors: 'log' too, and the others run", async () => {
    class Listener {
      @After(Orders, 'place')
      first() {
        events.push('first');
      }
      @After(Orders, 'place', { passive: true, callbackErrors: 'log' })
      async mail() {
        throw new NotFoundException();
      }
      @After(Orders, 'place')
      last() {
        events.push('last');
      }
    }
    const { it: orders, logs } = await bootWith(Orders, [Listener]);
    expect(await orders.place()).toBe('saved');
    expect(events).toEqual(['first', 'last']);
    expect(logs.at('error')).toEqual([expect.stringMatching(/Listener#mail.*NotFoundException/)]);
  });

  it.each(['before', 'after', 'afterFinally'])('can be added with Advisor#%s', async (hook) => {
    const {
      app,
      it: orders,
      errors,
    } = await bootWith(Orders, [], { options: { passErrors: [DomainError] } });
    app.get(Advisor)[hook](Orders, 'place', () => fail(new DomainError()), { passive: true });
    expect(await orders.place()).toBe('saved');
    expect(errors).toHaveLength(1);
  });

  it('cannot be an around', async () => {
    const options: any = { passive: true };
    class Listener {
      @Around(Orders, 'place', options)
      wrap(call) {
        return call.proceed();
      }
    }
    await expect(boot([Orders, Listener])).rejects.toThrow('Listener#wrap cannot be passive');
    const advisor = (await boot([Orders])).get(Advisor);
    const error = thrownBy(() => advisor.around(Orders, 'place', (call) => call.proceed(), options));
    expect(error.message).toContain('cannot be passive');
  });
});

describe('an async before on a class with a synchronous helper', () => {
  const Custom = adviceWith({ async before() {} });

  it('names except and @SkipAdvice, and both work', async () => {
    @Advise(Custom)
    class Refused {
      format() {}
    }
    await expect(boot([Refused, Custom])).rejects.toThrow(
      /Refused#format.*@SkipAdvice\(Custom\).*except: \['format'\]/,
    );
    @Advise(Custom, {}, { except: ['format'] })
    class Fixed {
      format() {}
      @SkipAdvice(Custom) parse() {}
    }
    await boot([Fixed, Custom]);
  });
});
