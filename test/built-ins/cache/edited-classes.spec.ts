import { describe, expect, it } from '@jest/globals';
import { Keyv } from 'keyv';
import { Cacheable, CacheEvict } from 'nestjs-advisor/cache';
import { boot } from '../../support/app.js';
import { inMemory } from '../../support/cache.js';

const FIRST = class Query {
  id = 1;
};
const WITH_METHOD = class Query {
  id = 1;
  describe() {
    return `user ${this.id}`;
  }
};
const WITH_FIELD = class Query {
  id = 1;
  page = 0;
};

/** Two releases of an app on one store. Says whether the new one reads the old one's entry, and whether it can evict it. */
async function deploy(oldArgument: unknown, newArgument: unknown, options = {}) {
  const store = new Keyv();
  let reads = 0;
  const start = async () => {
    class Users {
      @Cacheable({ name: 'users', ...options }) async find(_query: unknown) {
        return ++reads;
      }
      @CacheEvict({ name: 'users', ...options }) async change(_query: unknown) {}
    }
    return (await boot([Users], inMemory({ store }))).get(Users);
  };
  const [old, next] = [await start(), await start()];
  const first = await old.find(oldArgument);
  const shares = (await next.find(newArgument)) === first;
  await next.change(newArgument);
  return { shares, evicts: (await old.find(oldArgument)) !== first };
}

describe("a deploy that edits an argument's class", () => {
  it('shares no entry with the old release, but evicts it', async () => {
    expect(await deploy(new FIRST(), new WITH_METHOD())).toEqual({ shares: false, evicts: true });
  });

  it('misses with its evictions if the fields differ', async () => {
    expect(await deploy(new FIRST(), new WITH_FIELD())).toEqual({ shares: false, evicts: false });
  });

  it('misses with its evictions if the instance is in a Map', async () => {
    const [before, after] = [FIRST, WITH_METHOD].map((type) => new Map([['query', new type()]]));
    expect(await deploy(before, after)).toEqual({ shares: false, evicts: false });
  });

  it('shares and evicts with a key', async () => {
    const options = { key: ({ args }) => args[0].id };
    expect(await deploy(new FIRST(), new WITH_FIELD(), options)).toEqual({ shares: true, evicts: true });
  });
});
