import { describe, expect, it } from '@jest/globals';
import { applyDecorators, Injectable } from '@nestjs/common';
import { noop } from 'cockatiel';
import * as library from 'nestjs-advisor';
import { Advise, AdviceUsageError, combineAdvisors, createAdvisor, Intercept } from 'nestjs-advisor';
import { Cacheable } from 'nestjs-advisor/cache';
import { PolicyRunner, ResilienceAdviceModule, Resilient } from 'nestjs-advisor/resilience';
import { boot, bootWith, events, Mark, thrownBy } from '../support/app.js';

/** Each declares a class with the decorator in one position. */
const POSITIONS: Record<string, (decorator: any) => unknown> = {
  'a class': (decorator) => {
    @decorator
    class Shop {}
    return Shop;
  },
  'a method': (decorator) => {
    class Shop {
      @decorator buy() {}
    }
    return Shop;
  },
  'a static method': (decorator) => {
    class Shop {
      @decorator static buy() {}
    }
    return Shop;
  },
  'an accessor': (decorator) => {
    class Shop {
      @decorator get buy() {
        return 1;
      }
    }
    return Shop;
  },
  'a property': (decorator) => {
    class Shop {
      @decorator buy = () => {};
    }
    return Shop;
  },
  'a static property': (decorator) => {
    class Shop {
      @decorator static buy = 1;
    }
    return Shop;
  },
};
const NAMES = 'Advise SkipAdvice Before After AfterThrowing AfterFinally Around Intercept combineAdvisors';
const FACTORIES = [...NAMES.split(' ').map((name) => [name, library[name]]), ['Cacheable', Cacheable]];

describe.each(Object.entries(POSITIONS))('without its parentheses on %s', (position, declare) => {
  const decorated = position === 'a class' ? 'Shop' : 'Shop#buy';

  it.each(FACTORIES)('@%s is refused as the class loads', (name, factory) => {
    const error = thrownBy(() => declare(factory));
    expect(error).toBeInstanceOf(AdviceUsageError);
    expect(error.message).toBe(
      `@${name} on ${decorated} lacks its parentheses, so it would do nothing. Write @${name}(…).`,
    );
  });

  it('so is a decorator of createAdvisor, also inside applyDecorators', () => {
    const OwnerOnly: any = createAdvisor(Mark);
    const message = `The decorator for Mark on ${decorated} lacks its parentheses`;
    expect(() => declare(OwnerOnly)).toThrow(message);
    // Nest 10's applyDecorators drops the name of a static property.
    expect(() => declare(applyDecorators(OwnerOnly))).toThrow(/The decorator for Mark on Shop(#buy)? lacks/);
  });

  it.each([
    ['Advise', () => Advise(Mark)],
    ['combineAdvisors', () => combineAdvisors(Advise(Mark))],
  ])("so is a user's function around %s, on a class at the bootstrap", async (_, OwnerOnly) => {
    const message = /missing-parentheses\.spec\.\w+:\d+ is used as a decorator itself/;
    if (position === 'a class') await expect(boot([declare(OwnerOnly)])).rejects.toThrow(message);
    else expect(() => declare(OwnerOnly)).toThrow(message);
  });
});

it('takes a class or a token as the options, wherever the decorator is made', async () => {
  @Injectable()
  class Noting {
    intercept(_, next) {
      events.push('intercepted');
      return next.handle();
    }
  }
  class Policy {}
  const ByHand = (target) => Intercept(Noting)(target);
  @ByHand
  @Resilient(Policy)
  class Shop {
    @applyDecorators(Intercept(Noting))
    @Advise(PolicyRunner, 'policy', undefined)
    @Advise(PolicyRunner, 'policy', { order: 1 })
    async buy() {
      return 'bought';
    }
  }
  const policies = [Policy, 'policy'].map((provide) => ({ provide, useValue: noop }));
  const shop = await bootWith(Shop, [Noting, ...policies], { imports: [ResilienceAdviceModule.forRoot()] });
  expect(await shop.it.buy()).toBe('bought');
  expect(events).toEqual(['intercepted', 'intercepted']);
});
