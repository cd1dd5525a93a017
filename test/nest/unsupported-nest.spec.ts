import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Module, Scope, UseGuards } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef } from '@nestjs/core';
import { Advise, Advisor, AdvisorModule, afterCommit, Before, TimeLimited } from 'nestjs-advisor';
import { boot, events, Mark, rejectionOf, serve, sleep, thrownBy, type Setup } from '../support/app.js';
import { changeAMethodsParameters, hideLazyLoads } from '../support/changed-nest.js';

@Injectable()
class Guarded extends Mark {
  static readonly required = true;
}

@Injectable({ scope: Scope.TRANSIENT })
class PerClass extends Mark {}

@Injectable({ scope: Scope.REQUEST })
class PerRequest extends Mark {}

/** A new class for each test, since wrappers outlast an app. */
function shopWith(advice: any, scope = Scope.DEFAULT) {
  @Injectable({ scope })
  class Shop {
    @Advise(advice) buy() {}
  }
  return Shop;
}

function moduleOf(metadata) {
  @Module(metadata)
  class Feature {}
  return Feature;
}

const degrading = ({ options, ...rest }: Setup = {}): Setup => ({
  ...rest,
  options: { onUnsupportedNest: 'degrade', ...options },
});

const perRequestTill = { provide: 'till', useFactory: () => ({ ring() {} }), scope: Scope.REQUEST };

const lateOptions = (options): Setup => ({
  options: null,
  imports: [AdvisorModule.forRootAsync({ useFactory: () => sleep(5).then(() => options) })],
});

const losersIn = ({ logs }) =>
  logs.at('warn').map((warning) => /^Advice is degraded.*?(?:lose advice: (.*)\.)?$/.exec(warning)![1]);

describe('onUnsupportedNest on a supported Nest', () => {
  it('changes nothing', async () => {
    const Shop = shopWith(Guarded, Scope.REQUEST);
    const app = await boot([Shop, Guarded], degrading());
    (await app.resolve(Shop)).buy();
    expect(events).toEqual(['Shop#buy']);
    expect(app.logs.at('warn')).toEqual([]);
  });

  it('takes only its two values', () => {
    expect(() => AdvisorModule.forRoot({ onUnsupportedNest: 'ignore' as any })).toThrow(
      /onUnsupportedNest.*fail.*degrade/,
    );
  });
});

describe.each([
  ['before it hooks into providers', changeAMethodsParameters, 'by its context and its inquirer alone'],
  ['while Nest is making providers', hideLazyLoads, 'a lazy load can be watched'],
])('a Nest that the library finds changed %s', (_, changeNest, assumption) => {
  let undo: () => void;
  beforeEach(() => void (undo = changeNest()));
  afterEach(() => undo());

  it.each<[string, () => Setup]>([
    ['by default', () => ({})],
    ["with 'fail'", () => ({ options: { onUnsupportedNest: 'fail' } })],
    ['with options from a factory', () => lateOptions({})],
  ])('fails the bootstrap %s, and names the option', async (_, setup) => {
    const { name, message } = await rejectionOf(boot([shopWith(Mark), Mark], setup()));
    expect(name).toBe('AdvisorError');
    expect(message).toContain(assumption);
    expect(message).toContain("onUnsupportedNest: 'degrade'");
  });

  it('fails with the error of a factory of options', async () => {
    const useFactory = () => sleep(5).then(() => Promise.reject(new Error('No configuration')));
    const imports = [AdvisorModule.forRootAsync({ useFactory })];
    await expect(boot([], { options: null, imports })).rejects.toThrow('No configuration');
  });

  describe("with 'degrade'", () => {
    it('advises each kind of singleton once, in every lifecycle hook, and warns once', async () => {
      const [OfClass, OfFactory, OfValue, OfPromise] = [1, 2, 3, 4].map(() => shopWith(Guarded));
      const tokens = [OfClass, 'factory', 'value', 'promise', 'alias'];
      const user = {
        provide: 'user',
        inject: tokens,
        useFactory(...shops) {
          const buy = () => shops.forEach((shop) => shop.buy());
          return { onModuleInit: buy, onApplicationShutdown: buy };
        },
      };
      const app = await boot(
        [
          ...[user, OfClass, Guarded],
          { provide: 'factory', useFactory: () => sleep(5).then(() => new OfFactory()) },
          { provide: 'value', useValue: new OfValue() },
          { provide: 'promise', useValue: Promise.resolve(new OfPromise()) },
          { provide: 'alias', useExisting: OfClass },
        ],
        degrading(),
      );
      expect(events.splice(0)).toEqual(tokens.map(() => 'Shop#buy'));
      expect(app.logs.at('warn')).toEqual([expect.stringContaining(assumption)]);
      expect(losersIn(app)).toEqual([undefined]);
      await app.close();
      expect(events).toEqual(tokens.map(() => 'Shop#buy'));
    });

    it('takes the option and the pointcuts from a factory that injects an advised provider', async () => {
      const Config = shopWith(Mark);
      class Plain {
        run() {}
      }
      const pointcuts = [{ advice: Mark, classes: [Plain] }];
      const advisor = AdvisorModule.forRootAsync({
        imports: [moduleOf({ providers: [Config], exports: [Config] })],
        inject: [Config],
        useFactory: () => sleep(5).then(() => ({ onUnsupportedNest: 'degrade' as const, pointcuts })),
      });
      const app = await boot([Plain, Mark], { options: null, imports: [advisor] });
      app.get(Plain).run();
      app.get(Config).buy();
      expect(events).toEqual(['Plain#run', 'Shop#buy']);
    });

    it('runs each callback once, whether it is declared or a constructor attaches it', async () => {
      class Till {
        ring() {}
      }
      @Injectable()
      class Watcher {
        constructor(@Inject(Advisor) advisor: Advisor) {
          advisor.before(Till, 'ring', () => void events.push('attached'));
          advisor.before('till', 'ring', () => void events.push('by token'));
          advisor.advise(Till, 'ring', Mark, { as: 'advice' });
          advisor.addPointcut({ advice: Mark, classes: [Till], options: { as: 'pointcut' } });
        }
        @Before(Till, 'ring') declared() {
          events.push('declared');
        }
      }
      const app = await boot([Watcher, Mark, { provide: 'till', useClass: Till }], degrading());
      app.get('till').ring();
      expect(events.sort()).toEqual(['advice', 'attached', 'by token', 'declared', 'pointcut']);
    });

    it('advises listed classes, static methods and what ModuleRef creates', async () => {
      const [Listed, Created] = [shopWith(Guarded), shopWith(Guarded)];
      @Injectable()
      class Tools {
        @Advise(Mark) static sharpen() {}
      }
      const app = await boot([Tools, Mark, Guarded], degrading({ options: { classes: [Listed] } }));
      new Listed().buy();
      Tools.sharpen();
      (await app.get(ModuleRef).create(Created)).buy();
      expect(events).toEqual(['Shop#buy', 'Tools#sharpen', 'Shop#buy']);
    });

    it('leaves an object in the module that made it, when a factory passes it on', async () => {
      class Mailer {
        send() {}
      }
      const making = moduleOf({ providers: [Mailer], exports: [Mailer] });
      const passing = moduleOf({
        imports: [making],
        providers: [{ provide: 'mailer', inject: [Mailer], useFactory: (mailer) => mailer }],
      });
      const pointcuts = [
        { advice: Mark, options: { as: 'passing' }, modules: [passing] },
        { advice: Mark, options: { as: 'making' }, modules: [making] },
      ];
      (await boot([Mark], degrading({ imports: [passing], options: { pointcuts } }))).get('mailer').send();
      expect(events).toEqual(['making']);
    });

    it('warns of a later callback on the token of a provider that is no singleton', async () => {
      const app = await boot([perRequestTill], degrading());
      app.get(Advisor).before('till', 'ring', function hear() {});
      expect(app.logs.at('warn')[1]).toMatch(/^hear cannot run on till, .* is no singleton/);
    });

    it('follows transactions', async () => {
      class Database {
        async transaction(work) {
          await work();
          events.push('commit');
        }
      }
      const transactions = [{ provider: Database, method: 'transaction', nested: 'join' as const }];
      const app = await boot([Database], degrading({ options: { transactions } }));
      await app.get(Database).transaction(() => afterCommit(() => events.push('mail')));
      expect(events).toEqual(['commit', 'mail']);
    });

    it("advises routes and guards, answers with an error's status, and names middleware", async () => {
      @Injectable()
      class Guard {
        @Advise(Mark) canActivate() {
          return true;
        }
      }
      @Injectable()
      class Middleware {
        @Advise(Mark) use(_request, _response, next) {
          next();
        }
      }
      @Controller()
      @UseGuards(Guard)
      class Routes {
        @Get() @TimeLimited({ ms: 1 }) async slow() {
          await sleep(200);
        }
      }
      const Feature = moduleOf({ controllers: [Routes] });
      Object.assign(Feature.prototype, {
        configure: (consumer) => consumer.apply(Middleware).forRoutes(Routes),
      });
      const pointcuts = [{ advice: Mark, classes: [Routes] }];
      const app = await serve([Mark], degrading({ imports: [Feature], options: { pointcuts } }));
      const { status, body } = await app.get('/');
      expect([status, body.message]).toEqual([504, 'Gateway Timeout']);
      expect(events).toEqual(['Guard#canActivate', 'Routes#slow']);
      expect(losersIn(app)).toEqual(['Middleware (Mark)']);
    });

    it('lists all that loses advice in its one warning', async () => {
      @Injectable()
      class Dependent {
        constructor(@Inject('request') readonly shop: unknown) {}
        @Advise(Mark) run() {}
      }
      @Injectable()
      class Mixed {
        @Advise(PerClass, { as: 'lost' }) @Advise(Mark, { as: 'kept' }) run() {}
      }
      class Bound {
        constructor() {
          this.run = this.run.bind(this);
        }
        run() {}
      }
      @Injectable({ scope: Scope.REQUEST })
      class Session {
        transaction() {}
      }
      const Product = shopWith(Mark);
      const app = await boot(
        [
          { provide: 'request', useClass: shopWith(Mark, Scope.REQUEST) },
          { provide: 'transient', useClass: shopWith(Mark, Scope.TRANSIENT) },
          { provide: 'advised per request', useClass: shopWith(PerRequest) },
          { provide: Product, useFactory: () => new Product(), scope: Scope.TRANSIENT },
          ...[Dependent, Mixed, Bound, Session, Mark, PerClass, PerRequest],
        ],
        degrading({
          options: {
            pointcuts: [{ advice: Mark, classes: [Bound] }],
            transactions: [{ provider: Session, method: 'transaction', nested: 'join' }],
          },
        }),
      );
      expect(losersIn(app).map((list) => list.split('; ').sort())).toEqual([
        [
          'Bound (Mark)',
          'Dependent (Mark)',
          'Mixed (PerClass)',
          'Session (its transactions)',
          'Shop (Mark)',
          'Shop as advised per request (PerRequest)',
          'Shop as request (Mark)',
          'Shop as transient (Mark)',
        ],
      ]);
      app.get(Mixed).run();
      (await app.resolve('request')).buy();
      (await app.resolve('advised per request')).buy();
      expect(events).toEqual(['kept']);
    });

    it('keeps the advice of a request-scoped class that is listed in classes', async () => {
      const Shop = shopWith(Guarded, Scope.REQUEST);
      const app = await boot([Shop, Guarded], degrading({ options: { classes: [Shop] } }));
      (await app.resolve(Shop)).buy();
      expect(events).toEqual(['Shop#buy']);
      expect(losersIn(app)).toEqual([undefined]);
    });

    it('lets a constructor call an advised method, which has its advice from onModuleInit on', async () => {
      const [Shop, Listed] = [shopWith(Mark), shopWith(Mark)];
      const listed = new Listed();
      const early = {
        provide: 'early',
        inject: [Shop, Advisor],
        useFactory: (shop) => [shop.buy(), listed.buy()],
      };
      const app = await boot([Shop, Mark, early], degrading({ options: { classes: [Listed] } }));
      expect(events).toEqual([]);
      expect(app.logs.at('warn')).toEqual([expect.stringContaining('only from onModuleInit on')]);
      app.get(Shop).buy();
      listed.buy();
      expect(events).toEqual(['Shop#buy', 'Shop#buy']);
    });

    it('still reports the faults of a bootstrap', async () => {
      await expect(boot([shopWith(Mark)], degrading())).rejects.toThrow('no module provides Mark');
    });

    it('takes advice that a test mocks', async () => {
      const Shop = shopWith(Mark);
      const user = { provide: 'user', inject: [Mark], useFactory: () => ({}) };
      const customise = (builder) => builder.useMocker(() => ({ before: () => void events.push('mock') }));
      (await boot([Shop, user], degrading({ customise }))).get(Shop).buy();
      expect(events).toEqual(['mock']);
    });

    describe('required advice that could be skipped', () => {
      it('fails the bootstrap on a provider that is no singleton', async () => {
        const providers = [shopWith(Guarded, Scope.REQUEST), Guarded];
        await expect(boot(providers, degrading())).rejects.toThrow(
          /^Guarded on Shop#buy is required, and could be skipped/,
        );
      });

      it('fails the bootstrap if it is no singleton itself', async () => {
        const advice = { provide: Guarded, useClass: Guarded, scope: Scope.TRANSIENT };
        await expect(boot([shopWith(Guarded), advice], degrading())).rejects.toThrow(
          /^Guarded on Shop#buy is required, and could be skipped/,
        );
      });

      it('fails the bootstrap on a method that a subclass adds to an advised class', async () => {
        @Advise(Guarded)
        class Base {
          read() {}
        }
        @Injectable()
        class Heir extends Base {
          write() {}
        }
        await expect(boot([Heir, Guarded], degrading())).rejects.toThrow(
          /^Guarded on Heir#write is required, and could be skipped/,
        );
      });

      it('is refused in a pointcut, at the bootstrap and later', async () => {
        const pointcut = { advice: Guarded, classes: [class Plain {}] };
        const refusal = /^The pointcut for Guarded is required, and could be skipped/;
        await expect(boot([Guarded], degrading({ options: { pointcuts: [pointcut] } }))).rejects.toThrow(
          refusal,
        );
        const app = await boot([Guarded], degrading());
        expect(thrownBy(() => app.get(Advisor).addPointcut(pointcut)).message).toMatch(refusal);
      });

      it('is refused on the token of a provider that is no singleton, at the bootstrap and later', async () => {
        const useFactory = (advisor) => advisor.advise('till', 'ring', Guarded);
        const attaching = { provide: 'attaching', inject: [Advisor], useFactory };
        const refusal = /^Guarded cannot run on till, .* is no singleton/;
        await expect(boot([perRequestTill, Guarded, attaching], degrading())).rejects.toThrow(refusal);
        const app = await boot([perRequestTill, Guarded], degrading());
        expect(() => useFactory(app.get(Advisor))).toThrow(refusal);
      });

      it('fails a call that comes before onModuleInit', async () => {
        const Shop = shopWith(Guarded);
        const early = { provide: 'early', inject: [Shop, Advisor], useFactory: (shop) => shop.buy() };
        await expect(boot([Shop, Guarded, early], degrading())).rejects.toThrow(
          /Guarded is required on Shop#buy, and cannot run. This version of Nest is not supported/,
        );
      });

      it('does not fail the bootstrap if it is disabled', async () => {
        const providers = [shopWith(Guarded, Scope.REQUEST), Guarded];
        expect(losersIn(await boot(providers, degrading({ options: { disable: [Guarded] } })))).toEqual([
          undefined,
        ]);
      });
    });

    describe('a lazy module', () => {
      it('has advice on its singletons once it has loaded, and brings its pointcuts once', async () => {
        const Shop = shopWith(Guarded);
        class Running {
          run() {}
        }
        const pointcuts = [{ advice: Mark, classes: [Running] }];
        const Lazy = moduleOf({
          imports: [AdvisorModule.forFeature({ pointcuts })],
          providers: [Shop, Mark],
        });
        const app = await boot([Running, Guarded], degrading());
        const load = async () => (await app.get(LazyModuleLoader).load(() => Lazy)).get(Shop).buy();
        await Promise.all([load(), load()]);
        await load();
        app.get(Running).run();
        expect(events).toEqual(['Shop#buy', 'Shop#buy', 'Shop#buy', 'Running#run']);
        expect(losersIn(app)).toEqual([undefined]);
      });

      it.each(['the same module', 'a module that imports it'])(
        'has its advice once, although a load of %s overlaps its own',
        async (second) => {
          class Shop {
            constructor(@Inject('slow') _slow) {}
            @Advise(Mark) buy() {}
          }
          const Lazy = moduleOf({ providers: [Shop, { provide: 'slow', useFactory: () => sleep(30) }] });
          const loader = (await boot([Mark], degrading())).get(LazyModuleLoader);
          const first = loader.load(() => Lazy);
          await sleep(5);
          await loader.load(() => (second === 'the same module' ? Lazy : moduleOf({ imports: [Lazy] })));
          (await first).get(Shop).buy();
          expect(events).toEqual(['Shop#buy']);
        },
      );

      it('may be loaded by a factory, while other providers are still being made', async () => {
        const [Slow, Shop] = [shopWith(Mark), shopWith(Mark)];
        const useFactory = () => sleep(20).then(() => new Slow());
        const Lazy = moduleOf({ providers: [Shop] });
        const loading = {
          provide: 'loading',
          inject: [LazyModuleLoader, Advisor],
          useFactory: async (loader) => (await loader.load(() => Lazy)).get(Shop),
        };
        const app = await boot([loading, { provide: 'slow', useFactory }, Mark], degrading());
        app.get('loading').buy();
        app.get('slow').buy();
        expect(events).toEqual(['Shop#buy', 'Shop#buy']);
      });

      it('gets a warning of its own for what it loses', async () => {
        const app = await boot([Mark], degrading());
        await app.get(LazyModuleLoader).load(() => moduleOf({ providers: [shopWith(Mark, Scope.REQUEST)] }));
        expect(losersIn(app)).toEqual([undefined, 'Shop (Mark)']);
      });

      it('fails each load if required advice could be skipped', async () => {
        const Lazy = moduleOf({ providers: [shopWith(Guarded, Scope.REQUEST)] });
        const loader = (await boot([Guarded], degrading())).get(LazyModuleLoader);
        await expect(loader.load(() => Lazy)).rejects.toThrow('could be skipped');
        await expect(loader.load(() => Lazy)).rejects.toThrow('could be skipped');
      });
    });
  });
});
