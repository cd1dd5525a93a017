import { describe, expect, it } from '@jest/globals';
import { Inject, Module } from '@nestjs/common';
import { Keyv } from 'keyv';
import { Cacheable, CacheEvict } from 'nestjs-advisor/cache';
import { boot } from '../../support/app.js';
import { inMemory } from '../../support/cache.js';

/** Starts one deployment. Each result tells the region and the deployment that made it. */
async function deploy(label, store, regions, arrange = (shop): any => shop, tokenOf = (_region) => 'shop') {
  const shops: Record<string, Shop> = {};
  class Shop {
    label = label;
    constructor(@Inject('region') private readonly region) {
      shops[region] = this;
    }
    @Cacheable({ name: 'prices' }) async price() {
      return `${this.region} ${this.label}`;
    }
    @CacheEvict({ name: 'prices' }) async change() {}
  }
  @Module({})
  class ShopModule {}
  const modules = regions.map((region) =>
    arrange({
      module: ShopModule,
      providers: [
        { provide: 'region', useValue: region },
        { provide: tokenOf(region), useClass: Shop },
      ],
    }),
  );
  const { logs } = await boot([], { imports: [...modules, ...inMemory({ store }).imports] });
  const prices = () => Promise.all(regions.map((region) => shops[region].price()));
  return { shops, prices, first: await prices(), warnings: logs.at('warn') };
}

describe('providers of one name', () => {
  it('keep their entries from other processes if only their order differs, and evictions reach them', async () => {
    const store = new Keyv();
    const old = await deploy('old', store, ['eu', 'us']);
    const next = await deploy('next', store, ['asia', 'eu', 'us']);
    expect(next.first).toEqual(['asia next', 'eu next', 'us next']);
    expect(next.warnings).toEqual([expect.stringMatching(/ShopModule\/shop, .*token of its own/)]);
    old.shops.eu.label = 'changed';
    expect(await old.prices()).toEqual(['eu old', 'us old']);
    await next.shops.eu.change();
    expect(await old.prices()).toEqual(['eu changed', 'us old']);
  });

  function inModuleOfRegion(shop) {
    const module = Object.defineProperty(class {}, 'name', { value: `${shop.providers[0].useValue}Module` });
    return { module, imports: [shop] };
  }

  it.each<[string, any[]]>([
    ['the modules that import them', [inModuleOfRegion]],
    ['their tokens', [undefined, (region) => `shop-${region}`]],
  ])('share their entries in any order if %s differ', async (_, rest) => {
    const store = new Keyv();
    await deploy('old', store, ['eu', 'us'], ...rest);
    const { first, warnings } = await deploy('next', store, ['asia', 'us', 'eu'], ...rest);
    expect([first, warnings]).toEqual([['asia next', 'us old', 'eu old'], []]);
  });

  it('share their entries in any order if their classes differ', async () => {
    const store = new Keyv();
    let runs = 0;
    const one = (() => {
      class Users {
        @Cacheable() async find() {
          return `v1 ${++runs}`;
        }
      }
      return Users;
    })();
    const two = (() => {
      class Users {
        @Cacheable() async find() {
          return `v2 ${++runs}`;
        }
      }
      return Users;
    })();
    for (const providers of [
      [one, two],
      [two, one],
    ]) {
      const app = await boot(providers, inMemory({ store }));
      expect([await app.get(one).find(), await app.get(two).find()]).toEqual(['v1 1', 'v2 2']);
    }
  });

  it('need no warning in memory', async () => {
    const { first, warnings } = await deploy('old', undefined, ['eu', 'us']);
    expect([first, warnings]).toEqual([['eu old', 'us old'], []]);
  });
});
