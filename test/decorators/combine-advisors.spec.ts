import { describe, expect, it } from '@jest/globals';
import { applyDecorators, Controller, Get, HttpCode, SetMetadata } from '@nestjs/common';
import { ApiOperation, ApiTags, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Advise, combineAdvisors, Retryable, TimeLimited } from 'nestjs-advisor';
import { ClsModule, ClsServiceManager, UseCls } from 'nestjs-cls';
import { adviceWith, bootWith, deferred, events, Mark, serve } from '../support/app.js';

const mark = (as) => Advise(Mark, { as });

/** Returns a new descriptor, and reads the old one at each call. */
const Wrapped = (_target, _key, descriptor) => ({
  ...descriptor,
  value(...args) {
    events.push('wrapped');
    return descriptor.value.apply(this, args);
  },
});

const Bound = (_target, _key, descriptor) => ({
  configurable: true,
  get() {
    return descriptor.value.bind(this);
  },
});

describe('combineAdvisors', () => {
  it('puts the first outermost, nested or reused, on methods, accessors, statics and classes', async () => {
    const Three = combineAdvisors(mark('a'), combineAdvisors(mark('b'), mark('c')));
    @combineAdvisors(mark('x'), mark('y'))
    class Shop {
      @mark('above') @Three @mark('below') buy() {}
      @Three get size() {
        return 1;
      }
      @Three static open() {}
    }
    const { it: shop } = await bootWith(Shop, [Mark]);
    shop.buy();
    expect(events.splice(0).join(' ')).toBe('x y above a b c below');
    expect(shop.size).toBe(1);
    Shop.open();
    expect(events.join(' ')).toBe('a b c a b c');
  });

  it('gives each attempt of a retry its own time limit', async () => {
    class Client {
      attempts = 0;
      @combineAdvisors(Retryable({ delayMs: 1 }), TimeLimited({ ms: 20 }))
      async get() {
        return ++this.attempts === 1 ? deferred().promise : this.attempts;
      }
    }
    expect(await (await bootWith(Client)).it.get()).toBe(2);
  });

  describe.each([
    ['alone', (decorator) => decorator],
    ['inside applyDecorators', applyDecorators],
  ])('%s', (_, use) => {
    it('keeps the place of a decorator that returns a new descriptor', async () => {
      class Shop {
        @use(combineAdvisors(mark('a'), Wrapped, mark('b'))) buy(amount) {
          return amount;
        }
      }
      expect((await bootWith(Shop, [Mark])).it.buy(3)).toBe(3);
      expect(events).toEqual(['a', 'wrapped', 'b']);
    });

    it('takes a decorator that turns the method into a getter', async () => {
      class Shop {
        @use(combineAdvisors(Bound, mark('a'))) self() {
          return this;
        }
      }
      const { it: shop } = await bootWith(Shop, [Mark]);
      const { self } = shop;
      expect(self()).toBe(shop);
      expect(events).toEqual(['a']);
    });
  });

  it('keeps the place of UseCls', async () => {
    const Context = adviceWith({
      before: () => events.push(`${ClsServiceManager.getClsService().isActive()}`),
    });
    class Job {
      @combineAdvisors(Advise(Context), UseCls(), Advise(Context)) async run() {}
    }
    await (await bootWith(Job, [Context], { imports: [ClsModule.forRoot()] })).it.run();
    expect(events).toEqual(['false', 'true']);
  });

  it('takes a decorator that replaces the class', async () => {
    const Extended = (base) =>
      class extends base {
        extra() {}
      };
    @combineAdvisors(mark('a'), SetMetadata('role', 'admin'), Extended)
    class Shop {}
    (await bootWith<any>(Shop, [Mark])).it.extra();
    expect(events).toEqual(['a']);
    expect(Reflect.getMetadata('role', Shop)).toBe('admin');
  });

  it('makes routes, and their Swagger document', async () => {
    @combineAdvisors(Controller('shop'), ApiTags('shops'), mark('class'))
    class Routes {
      @combineAdvisors(mark('a'), Get(), ApiOperation({ summary: 'Lists' }), mark('b'), HttpCode(202))
      list() {
        return [1];
      }
    }
    const { app, get } = await serve([Mark], { controllers: [Routes] });
    expect(await get('/shop')).toMatchObject({ status: 202, body: [1] });
    expect(events).toEqual(['class', 'a', 'b']);
    const { paths } = SwaggerModule.createDocument(app, new DocumentBuilder().build());
    expect(paths['/shop'].get).toMatchObject({ summary: 'Lists', tags: ['shops'] });
  });

  it.each([
    ['undefined', undefined, 'Call each one'],
    ['a list', [mark('a')], 'Call each one'],
    ['a built-in that is not called', Retryable, 'Call each one'],
    ["one of Nest's that is not called", Get, 'Call each one'],
    ['an advice class', Mark, 'Write Advise(Mark).'],
  ])('refuses %s, on a method and on a class', (_, bad, fix) => {
    const message = `Argument 2 of combineAdvisors is no decorator. ${fix}`;
    expect(() => {
      class Shop {
        @combineAdvisors(mark('a'), bad) buy() {}
      }
      return Shop;
    }).toThrow(message);
    expect(() => combineAdvisors(mark('a'), bad)(class {})).toThrow(message);
  });

  it('refuses a parameter and a property', () => {
    class Shop {}
    const decorate: any = combineAdvisors(mark('a'));
    expect(() => decorate(Shop.prototype, 'buy', 0)).toThrow('is on a parameter in Shop');
    expect(() => decorate(Shop.prototype, 'buy')).toThrow('Mark on Shop#buy is on a property');
  });
});
