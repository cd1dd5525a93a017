import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  Advise,
  Advisor,
  After,
  combineAdvisors,
  createAdvisor,
  Loggable,
  optionsFrom,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { readFileSync } from 'node:fs';
import { boot, Mark } from '../support/app.js';

const detailsOf = (app, target?) =>
  app
    .get(Advisor)
    .describe(target, { details: true })
    .flatMap(({ advice }) => advice);

/** The line of source that a `definedAt` points to. */
function lineAt(definedAt: string) {
  const [, file, line] = /^(.*):(\d+)$/.exec(definedAt)!;
  return readFileSync(file, 'utf8').split('\n')[Number(line) - 1];
}
const declarationsOf = (app, target?) =>
  detailsOf(app, target).map(({ decorator, definedAt }) => [decorator, lineAt(definedAt).trim()]);
const lineWith = (text: string) => expect.stringContaining(text);

describe('describe with details', () => {
  it('names each decorator and its line, outermost first', async () => {
    const Noted = createAdvisor(Mark);
    const Other = createAdvisor(Mark);
    @Loggable({ args: false })
    class Shop {
      @Advise(Mark, { as: 'plain' })
      @Noted({ as: 'own' })
      buy() {}

      @Noted() @Other() sell() {}
    }
    @Injectable()
    class Mailer {
      @After(Shop, 'buy')
      send() {}
    }
    const app = await boot([Shop, Mark, Mailer]);
    app.get(Advisor).addPointcut({ advice: Mark, classes: [Shop], methods: ['buy'] });
    app.get(Advisor).before(Shop, 'buy', () => {});
    const bySell = declarationsOf(app, Shop).filter(([, line]) => line.includes('sell'));
    expect(bySell.map(([decorator]) => decorator)).toEqual(['Noted', 'Other']);
    const [{ advice }] = app
      .get(Advisor)
      .describe(Shop, { details: true })
      .filter((one) => one.methodName === 'buy');
    expect(advice.map(({ decorator, definedAt }) => [decorator, lineAt(definedAt)])).toEqual([
      [undefined, lineWith('.addPointcut(')],
      ['Loggable', lineWith('@Loggable(')],
      ['Advise', lineWith('@Advise(')],
      ['Noted', lineWith("as: 'own'")],
      [undefined, lineWith('.before(')],
      ['After', lineWith('@After(')],
    ]);
    expect(detailsOf(app)).toEqual(detailsOf(app, Shop));
  });

  it("names a user's combination, and not the mixin function that uses one", async () => {
    const RemoteCall = (ms: number) => combineAdvisors(Retryable(), TimeLimited({ ms }));
    const Watched = combineAdvisors(Loggable());
    function CrudService() {
      class Rates {
        @RemoteCall(2000)
        @Watched
        @combineAdvisors(Advise(Mark))
        async buy() {}
      }
      return Rates;
    }
    expect(declarationsOf(await boot([CrudService(), Mark]))).toEqual([
      ['RemoteCall', '@RemoteCall(2000)'],
      ['RemoteCall', '@RemoteCall(2000)'],
      ['Watched', lineWith('const Watched')],
      ['Advise', '@combineAdvisors(Advise(Mark))'],
    ]);
  });

  it('gives the options in force, masked and safe for JSON', async () => {
    const loop: any = { big: BigInt(1), apiKey: 'hunter2hunter2', url: 'postgres://me:s3cretpw@db/shop' };
    loop.self = loop;
    class Prices {
      @Loggable({ result: true })
      @TimeLimited(optionsFrom('config', (config) => ({ ms: config.ms })))
      @Cacheable({ name: 'prices', key: () => 1 })
      @Advise(Mark, loop)
      async buy() {}
    }
    const app = await boot([Prices, Mark, { provide: 'config', useValue: { ms: 50 } }], {
      imports: [CacheAdviceModule.forRoot()],
      options: { loggable: { level: 'debug' } },
    });
    const details = detailsOf(app, Prices);
    expect(details.map(({ options }) => options)).toEqual([
      { level: 'debug', result: true },
      { ms: 50 },
      { name: 'prices', key: expect.stringContaining('Function') },
      { big: '1', apiKey: expect.any(String), url: lineWith('@db/shop'), self: '[Circular]' },
    ]);
    expect(JSON.parse(JSON.stringify(details))).toEqual(details);
    expect(JSON.stringify(details)).not.toMatch(/hunter2|s3cretpw/);
  });

  it('adds nothing unless it is asked to, and refuses a misspelt option', async () => {
    class Basket {
      @Loggable() buy() {}
    }
    const advisor = (await boot([Basket])).get(Advisor);
    expect(advisor.describe(Basket, { details: false })[0].advice).toEqual([
      { name: 'CallLogger', source: 'method' },
    ]);
    expect(() => advisor.describe(Basket, { detail: true } as any)).toThrow('Did you mean "details"');
  });
});
