import { describe, expect, it } from '@jest/globals';
import { AdvisorModule, Loggable, optionsFrom, Retryable } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { boot, Mark } from '../support/app.js';

function bootUnder(decorator) {
  class Shop {
    @decorator async buy() {}
  }
  return boot([Shop], { imports: [CacheAdviceModule.forRoot()] });
}

describe('an error about an option says what was given', () => {
  class Conflict extends Error {}

  it.each<[string, any]>([
    ['an async function', async () => 'key'],
    ['a generator function', function* () {}],
    ['an async generator function', async function* () {}],
    ['the class Conflict', Conflict],
    ['a promise', Promise.resolve('key')],
    ['an instance of Conflict', new Conflict()],
    ['an object', {}],
  ])('%s for a synchronous function', async (given, key) => {
    await expect(bootUnder(Cacheable({ key }))).rejects.toThrow(
      `"key" must be a synchronous function, not ${given}.`,
    );
  });

  it('a bigint for a number', async () => {
    await expect(bootUnder(Retryable({ attempts: BigInt(3) as any }))).rejects.toThrow('not 3n.');
  });

  it('the item of a long list that is wrong', async () => {
    await expect(bootUnder(Loggable({ redact: [...'abcdefghi', 7 as any] }))).rejects.toThrow(
      '"h", …]. The item at index 9 is 7.',
    );
  });

  it('options that were not awaited', async () => {
    const promise: any = Promise.resolve({});
    expect(() => AdvisorModule.forRoot(promise)).toThrow('must be an object, not a promise.');
    expect(() => AdvisorModule.forRoot({ loggable: promise })).toThrow('must be an object, not a promise.');
    await expect(bootUnder(Loggable(promise))).rejects.toThrow('must be an object, not a promise.');
  });

  it.each(['classes', 'except', 'methods'])(
    "an async predicate in a pointcut's %s, which would match everything",
    async (field) => {
      const pointcuts = [{ advice: Mark, classes: /./, [field]: async () => false }];
      await expect(boot([Mark], { options: { pointcuts } })).rejects.toThrow('not an async function.');
    },
  );

  it('which argument of optionsFrom is wrong', () => {
    expect(() => optionsFrom('config', async () => ({}))).toThrow(/second argument is an async function\.$/);
    expect(() => optionsFrom(undefined as any, () => ({}))).toThrow(/token is undefined.*import each other/);
  });
});
