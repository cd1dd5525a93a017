import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Advise, Advisor, AdvisorModule, SkipAdvice } from 'nestjs-advisor';
import { boot, events, Mark, serve, sleep, Trace } from '../support/app.js';

class Store {
  find() {}
  save() {}
}
class OrderStore extends Store {
  override save() {
    super.save();
  }
}
class Mailer {
  send() {}
}

function callAll(app) {
  app.get(OrderStore).find();
  app.get(OrderStore).save();
  app.get(Mailer).send();
  return events.splice(0).join(' ');
}

describe('a pointcut', () => {
  it.each([
    [{ classes: [Store] }, 'OrderStore#find OrderStore#save'],
    [{ classes: /e/g, methods: /^s/g }, 'OrderStore#save Mailer#send'],
    [{ classes: (type) => type === Mailer }, 'Mailer#send'],
    [{ classes: /./, methods: ['find'] }, 'OrderStore#find'],
    [{ classes: /./, methods: (name, type) => name === 'save' && type === OrderStore }, 'OrderStore#save'],
  ])('matches by list, RegExp or predicate, once per call (%#)', async (selector, expected) => {
    const app = await boot([OrderStore, Mailer, Mark], {
      options: { pointcuts: [{ advice: Mark, ...selector }] },
    });
    expect(callAll(app)).toBe(expected);
    expect(app.logs.at('warn')).toEqual([]);
    await app.close();
    new OrderStore().find();
    new OrderStore().save();
    new Mailer().send();
    expect(events).toEqual([]);
  });

  it('belongs to its own app', async () => {
    const plain = await boot([OrderStore, Mailer, Mark]);
    await boot([OrderStore, Mailer, Mark], { options: { pointcuts: [{ advice: Mark, classes: /./ }] } });
    new Mailer().send();
    expect(callAll(plain)).toBe('');
  });

  it.each([
    ['forRoot', (options) => AdvisorModule.forRoot(options)],
    [
      'forRootAsync',
      (options) => AdvisorModule.forRootAsync({ useFactory: () => sleep(5).then(() => options) }),
    ],
    ['forFeature', (options) => AdvisorModule.forFeature(options)],
  ])(
    'from %s reaches routes, factories, request scope and listed classes, by the first onModuleInit',
    async (_, register) => {
      class Entity {
        touch() {}
      }
      @Controller()
      class Routes {
        constructor(@Inject('scoped') private readonly scoped) {}
        @Get() get() {
          this.scoped.find();
        }
      }
      class Early {
        constructor(@Inject('made') private readonly made) {}
        onModuleInit() {
          this.made.send();
          new Entity().touch();
        }
      }
      @Module({ providers: [Early, { provide: 'made', useFactory: () => new Mailer() }] })
      class Deep {}
      const imports = [Deep, register({ classes: [Entity], pointcuts: [{ advice: Mark, classes: /./ }] })];
      const scoped = { provide: 'scoped', useFactory: () => new Store(), scope: Scope.REQUEST };
      await (await serve([Mark, scoped], { imports, controllers: [Routes] })).get('/');
      expect(events).toEqual(['Mailer#send', 'Entity#touch', 'Routes#get', 'Store#find']);
    },
  );

  it('adds up over features that look alike, and reaches a lazily loaded module', async () => {
    const features = [/Order/, /Mailer/].map((classes) =>
      AdvisorModule.forFeature({ pointcuts: [{ advice: Mark, classes }] }),
    );
    @Module({ providers: [Mailer] })
    class Lazy {}
    const app = await boot([OrderStore, Mark], { imports: features });
    (await app.get(LazyModuleLoader).load(() => Lazy)).get(Mailer).send();
    app.get(OrderStore).find();
    expect(events).toEqual(['Mailer#send', 'OrderStore#find']);
  });

  it('passes over advice, what advice depends on, and @SkipAdvice', async () => {
    class Disk {
      write(line) {
        events.push(line);
      }
    }
    class Journal {
      constructor(@Inject(Disk) private readonly disk) {}
      note(line) {
        this.disk.write(line);
      }
    }
    @Injectable()
    class Noting {
      constructor(@Inject('journal') private readonly journal) {}
      before(call) {
        this.journal.note(call.methodName);
      }
    }
    class Shop {
      buy() {}
      @SkipAdvice(Noting) quiet() {}
    }
    const providers = [Disk, Journal, { provide: 'journal', useExisting: Journal }, Noting, Shop];
    const app = await boot(providers, { options: { pointcuts: [{ advice: Noting, classes: () => true }] } });
    app.get(Shop).buy();
    app.get(Shop).quiet();
    expect(events).toEqual(['buy']);
    expect(app.get(Advisor).describe()).toHaveLength(1);
  });

  it.each([
    [{ classes: /Nothing/ }, /pointcut for Mark \(declared at .*\) matches nothing/],
    [{ classes: [Mailer, Store] }, /only in part. Store is not a provider/],
    [{ classes: [Mailer], methods: ['sned'] }, /matches nothing.*Did you mean "send"/],
  ])('warns of what it does not match (%#)', async (selector, message) => {
    const app = await boot([Mailer, Mark], { options: { pointcuts: [{ advice: Mark, ...selector }] } });
    expect(app.logs.at('warn')).toEqual([expect.stringMatching(message)]);
  });

  it.each([
    [{ advice: Mark, classes: Mailer }, /"classes" must be a list/],
    [{ advice: undefined, classes: /./ }, /needs an advice class/],
    [{ advice: Trace, classes: /Mailer/ }, /Trace on Mailer#send.*no module provides Trace/],
  ])('fails the bootstrap if it is malformed (%#)', async (pointcut: any, message) => {
    await expect(boot([Mailer, Mark], { options: { pointcuts: [pointcut] } })).rejects.toThrow(message);
  });
});

describe('classes', () => {
  it('serves objects made with new, of subclasses too', async () => {
    @Advise(Mark)
    class Entity {
      save() {}
    }
    class Unlisted extends Entity {
      override save() {
        super.save();
      }
    }
    await boot([Mark], { imports: [AdvisorModule.forFeature({ classes: [Entity] })] });
    new Entity().save();
    new Unlisted().save();
    expect(events).toEqual(['Entity#save', 'Unlisted#save']);
  });
});

describe('describe', () => {
  @Advise(Mark, { as: 'class' })
  class Shop {
    @Advise(Trace) static open() {}
    @Advise(Mark, { as: 'method' }) buy() {}
    @SkipAdvice() idle() {}
  }
  const options = { pointcuts: [{ advice: Mark, options: { as: 'pointcut' }, classes: [Shop] }] };
  const marks = ['pointcut', 'class', 'method'].map((source) => ({ name: 'Mark', source }));

  it('lists what is on each method, in the order that it runs', async () => {
    const app = await boot([Shop, Mailer, Mark, Trace], { options });
    const advisor = app.get(Advisor);
    advisor.before(Shop, 'buy', function count() {
      events.push('callback');
    });
    const advice = [...marks, { name: 'count', source: 'callback' }];
    const buy = { className: 'Shop', methodName: 'buy', static: false, advice };
    const open = {
      className: 'Shop',
      methodName: 'open',
      static: true,
      advice: [{ name: 'Trace', source: 'method' }],
    };
    expect([advisor.describe(), advisor.describe(Shop)]).toEqual([
      [buy, open],
      [buy, open],
    ]);
    expect([advisor.describe(app.get(Shop)), advisor.describe(Mailer)]).toEqual([[buy], []]);
    app.get(Shop).buy();
    expect(events).toEqual(advice.map(({ source }) => source));
  });

  it('is logged at bootstrap, as one line and as a verbose table', async () => {
    const { logs } = await boot([Shop, Mark, Trace], { options });
    expect(logs.matching(/^Advising/)).toEqual(['Advising 2 methods in 1 class']);
    expect(logs.at('verbose')).toEqual([
      'Shop#buy: Mark (pointcut) > Mark (class) > Mark (method)',
      'static Shop#open: Trace (method)',
    ]);
  });
});
