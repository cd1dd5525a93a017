import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { APP_GUARD, ContextIdFactory, INQUIRER, LazyModuleLoader, ModuleRef, REQUEST } from '@nestjs/core';
import { Advise, Advisor, AdvisorModule, Before, Loggable } from 'nestjs-advisor';
import { boot, events, Mark, rejectionOf, serve, sleep } from '../support/app.js';
import { useTenants } from '../support/tenants.js';

const as = (user) => ({ headers: { 'x-user': user } });

/** `Mark`, made well after the classes that it advises could be. */
const slowMark = { provide: Mark, useFactory: () => sleep(20).then(() => new Mark()) };

describe('request-scoped advice', () => {
  class Who {
    constructor(private readonly request) {}
    around() {
      return this.request.tenant ?? this.request.headers['x-user'];
    }
  }
  const who = (more = {}) => ({
    provide: Who,
    scope: Scope.REQUEST,
    inject: [REQUEST],
    useFactory: (request) => sleep(15).then(() => new Who(request)),
    ...more,
  });
  class Named {
    @Advise(Who) name() {
      return 'nobody';
    }
  }

  function routesOf(token) {
    @Controller()
    class Routes {
      constructor(@Inject(token) private readonly named) {}
      @Get() get() {
        return this.named.name();
      }
    }
    return Routes;
  }

  it.each([
    ['the root module', 'class'],
    ['a module of its own', 'class'],
    ['the root module', 'factory'],
    ['a module of its own', 'factory'],
  ])(
    'on a request-scoped global guard in %s, from a %s, serves controllers in every module',
    async (place, kind) => {
      class Guard extends Named {
        canActivate() {
          return this.name() === 'ann';
        }
      }
      const controllerAt = (path) => {
        @Controller(path)
        class Routes {
          @Get() get() {}
        }
        return Routes;
      };
      const made = kind === 'class' ? { useClass: Guard } : { useFactory: () => new Guard() };
      const guarding = [who(), { provide: APP_GUARD, scope: Scope.REQUEST, ...made }];
      const isInRoot = place === 'the root module';
      @Module({ controllers: [controllerAt('deep')] })
      class Deep {}
      @Module({ imports: [Deep], controllers: [controllerAt('feature')] })
      class Feature {}
      @Module({ providers: isInRoot ? [] : guarding })
      class Auth {}
      const { get } = await serve(isInRoot ? guarding : [], {
        imports: [Feature, Auth],
        controllers: [controllerAt('root')],
      });
      for (const path of ['/root', '/feature', '/deep']) {
        const responses = await Promise.all(['ann', 'bob'].map((user) => get(path, as(user))));
        expect([path, ...responses.map(({ status }) => status)]).toEqual([path, 200, 403]);
      }
    },
  );

  describe('on a durable provider', () => {
    const durable = { provide: Named, useClass: Named, scope: Scope.REQUEST, durable: true };

    it('fails the bootstrap unless it is durable too', async () => {
      useTenants();
      await expect(boot([durable, who()])).rejects.toThrow(/durable/);
    });

    it('serves each tenant if it is durable too', async () => {
      useTenants();
      const { get } = await serve([durable, who({ durable: true })], { controllers: [routesOf(Named)] });
      const bodies: string[] = [];
      for (const user of ['ann', 'cy', 'bob']) bodies.push((await get('/', as(user))).body);
      expect(bodies).toEqual(['north', 'south', 'north']);
    });

    it('serves each request if the provider was only durable through a dependency', async () => {
      useTenants();
      const tenant = { provide: 'tenant', useFactory: () => ({}), scope: Scope.REQUEST, durable: true };
      @Injectable()
      class Dependent extends Named {
        constructor(@Inject('tenant') readonly tenant) {
          super();
        }
      }
      let made = 0;
      const counting = who({ inject: [], useFactory: () => new Who({ tenant: `advice ${++made}` }) });
      const { get } = await serve([Dependent, tenant, counting], { controllers: [routesOf(Dependent)] });
      const bodies = [(await get('/', as('ann'))).body, (await get('/', as('bob'))).body];
      expect(bodies).toEqual(['advice 1', 'advice 2']);
    });
  });

  describe('on what a factory gives to each request of a tenant', () => {
    const pooled = (more = {}) => {
      const pool = {};
      const useFactory = ({ tenant = 'north' }) => (pool[tenant] ??= new Named());
      return { provide: Named, scope: Scope.REQUEST, inject: [REQUEST], useFactory, ...more };
    };

    it('fails the call and does not answer for an earlier request', async () => {
      const { get, logs } = await serve([pooled(), who()], { controllers: [routesOf(Named)] });
      expect((await get('/', as('ann'))).body).toBe('ann');
      expect([(await get('/', as('bob'))).status, (await get('/', as('cy'))).status]).toEqual([500, 500]);
      expect(logs.at('error')[0]).toMatch(/Named#name.*has given this object to several requests/);
    });

    const passedOn = { provide: 'other', inject: [Named], useFactory: (named) => named };

    it('fails the call as well if a second factory gives it to the next request', async () => {
      const first = pooled();
      const app = await boot([first, { ...first, provide: 'other' }, who()]);
      const nameIn = async (token, user) => {
        const contextId = ContextIdFactory.create();
        app.registerRequestByContextId(as(user), contextId);
        return (await app.resolve(token, contextId)).name();
      };
      expect(await nameIn(Named, 'ann')).toBe('ann');
      for (const token of ['other', Named]) {
        await expect(nameIn(token, 'bob')).rejects.toThrow(/has given this object to several requests/);
      }
    });

    it('lets a second factory pass on a durable one', async () => {
      useTenants();
      const perRequest = { ...passedOn, scope: Scope.REQUEST, durable: false };
      const providers = [pooled({ durable: true }), perRequest, who({ durable: true })];
      const { get } = await serve(providers, { controllers: [routesOf('other')] });
      const bodies: string[] = [];
      for (const user of ['ann', 'bob', 'cy']) bodies.push((await get('/', as(user))).body);
      expect(bodies).toEqual(['north', 'north', 'south']);
    });

    it("lets a factory pass on a class's instance, but not keep it for the next request", async () => {
      let kept;
      const keeps = { ...passedOn, useFactory: (named) => (kept ??= named) };
      const providers = [{ provide: Named, useClass: Named, scope: Scope.REQUEST }, keeps, who()];
      const { get } = await serve(providers, { controllers: [routesOf('other')] });
      expect((await get('/', as('ann'))).body).toBe('ann');
      expect((await get('/', as('bob'))).status).toBe(500);
    });

    it('works if both are durable, as that message says', async () => {
      useTenants();
      const durable = { durable: true };
      const { get } = await serve([pooled(durable), who(durable)], { controllers: [routesOf(Named)] });
      const bodies: string[] = [];
      for (const user of ['ann', 'bob', 'cy']) bodies.push((await get('/', as(user))).body);
      expect(bodies).toEqual(['north', 'north', 'south']);
    });

    it('says so if only the factory is durable', async () => {
      useTenants();
      const providers = [pooled({ provide: 'named', durable: true }), who()];
      const { get, logs } = await serve(providers, { controllers: [routesOf('named')] });
      expect((await get('/', as('ann'))).status).toBe(500);
      expect(logs.at('error')[0]).toMatch(/this object is durable and outlives the request/);
    });

    it('is never made without its tenant for a global guard', async () => {
      useTenants();
      class Guard extends Named {
        canActivate() {
          return events.push(this.name()) > 0;
        }
      }
      const guard = {
        provide: APP_GUARD,
        scope: Scope.REQUEST,
        durable: true,
        useFactory: () => new Guard(),
      };
      const plain = { provide: 'plain', useValue: { name: () => 'served' } };
      const { get, logs } = await serve([guard, plain, who({ durable: true })], {
        controllers: [routesOf('plain')],
      });
      for (const user of ['ann', 'ann', 'cy']) await get('/', as(user));
      expect(logs.at('error')).toEqual([expect.stringMatching(/Provide Guard with useClass/)]);
      expect(events).toEqual(['north', 'south']);
    });
  });

  it.each([0, 5, 40])('is ready for a second dependent that asks %d ms after the first', async (ms) => {
    const app = await boot([
      Named,
      who(),
      { provide: 'first', inject: [Named], useFactory: (named) => named.name() },
      { provide: 'second', inject: [Named], useFactory: (named) => named.name() },
    ]);
    const contextId = ContextIdFactory.create();
    app.registerRequestByContextId(as('ann'), contextId);
    const names = await Promise.all([
      app.resolve('first', contextId),
      sleep(ms).then(() => app.resolve('second', contextId)),
      sleep(ms).then(async () => (await app.resolve(Named, contextId)).name()),
    ]);
    expect(names).toEqual(['ann', 'ann', 'ann']);
  });

  it.each(['is on', 'is on a dependency of'])(
    'fails the bootstrap if it %s a provider with callbacks',
    async (place) => {
      class Shop {
        sell() {}
      }
      class Dependent {
        @Inject(Named) named;
      }
      class Watcher extends (place === 'is on' ? Named : (Dependent as any)) {
        @Before(Shop, 'sell') note() {}
      }
      const error = await rejectionOf(boot([Watcher, Shop, Named, who()]));
      expect(error.message).toMatch(/Watcher#note is a callback, so its provider must be a singleton/);
    },
  );

  it.each([
    [REQUEST, /forRootAsync depends on REQUEST, which is request-scoped/],
    [Named, /forRootAsync depends on Who, which is request-scoped/],
  ])(
    'or anything else of a request fails the bootstrap if forRootAsync needs it (%#)',
    async (token, message) => {
      @Module({ providers: [Named, who()], exports: [Named] })
      class Config {}
      const imports = [
        AdvisorModule.forRootAsync({ imports: [Config], inject: [token], useFactory: () => ({}) }),
      ];
      await expect(boot([], { imports, options: null })).rejects.toThrow(message);
    },
  );

  it('makes a factory request-scoped through a pointcut on the class that is its token', async () => {
    class Plain {
      name() {
        return 'nobody';
      }
    }
    const { get } = await serve([{ provide: Plain, useFactory: () => new Plain() }, who()], {
      controllers: [routesOf(Plain)],
      options: { pointcuts: [{ advice: Who, classes: [Plain] }] },
    });
    expect([(await get('/', as('ann'))).body, (await get('/', as('bob'))).body]).toEqual(['ann', 'bob']);
  });

  it('is ready for dependents at every depth of one request', async () => {
    const links = Array.from({ length: 8 }, (_, depth) => ({
      provide: `link${depth}`,
      inject: depth === 0 ? [Named] : [Named, `link${depth - 1}`],
      useFactory: (named, earlier = []) => [...earlier, named.name()],
    }));
    const all = {
      provide: 'all',
      inject: [Named, 'link7'],
      useFactory: (_, names) => ({ name: () => names }),
    };
    const { get } = await serve([Named, who(), ...links, all], { controllers: [routesOf('all')] });
    expect((await get('/', as('ann'))).body).toEqual(Array(8).fill('ann'));
  });
});

describe('the check at bootstrap', () => {
  class Unprovided {
    before() {}
  }

  it.each(['no other advice', 'a decorator too'])(
    'covers a pointcut on what a request-scoped factory makes, which has %s',
    async (other) => {
      class Base {
        @Advise(Mark) open() {}
      }
      class Cart extends (other === 'no other advice' ? Object : Base) {
        total() {}
      }
      const cart = { provide: Cart, scope: Scope.REQUEST, useFactory: () => new Cart() };
      const options = { pointcuts: [{ advice: Unprovided, classes: [Cart], methods: ['total'] }] };
      await expect(boot([cart, Mark], { options })).rejects.toThrow(/Unprovided on Cart#total cannot run/);
    },
  );

  it.each([
    ['is request-scoped', { scope: Scope.REQUEST }],
    ['is transient', { scope: Scope.TRANSIENT }],
    ['injects the request', { inject: [REQUEST] }],
  ])('refuses callbacks in the token of a factory that %s', async (_, scoped) => {
    class Shop {
      sell() {}
    }
    class Watcher {
      @Before(Shop, 'sell') note() {}
    }
    const error = await rejectionOf(
      boot([Shop, { provide: Watcher, useFactory: () => new Watcher(), ...scoped }]),
    );
    expect(error.message).toMatch(/Watcher#note is a callback, so its provider must be a singleton/);
  });

  it('leaves out advice that was attached and removed again', async () => {
    class AsyncAround {
      async around() {}
    }
    class Shop {
      @Advise(Mark) open() {}
      sell() {}
    }
    const providers = [
      {
        provide: 'handle',
        inject: [Advisor],
        useFactory: (advisor) => advisor.advise(Shop, 'sell', AsyncAround),
      },
      { provide: Shop, inject: ['handle'], useFactory: () => new Shop() },
      { provide: 'removal', inject: ['handle', Shop], useFactory: (handle) => handle.remove() },
      { provide: AsyncAround, inject: ['handle'], useFactory: () => new AsyncAround() },
    ];
    const shop = (await boot([...providers, Mark])).get(Shop);
    expect([shop.open(), shop.sell(), events]).toEqual([undefined, undefined, ['Shop#open']]);
  });
});

describe('transient advice', () => {
  @Injectable({ scope: Scope.TRANSIENT })
  class Own {
    constructor(@Inject(INQUIRER) private readonly inquirer) {}
    private note(what) {
      events.push(`${what} ${this.inquirer?.constructor.name}`);
    }
    before() {
      this.note('before');
    }
    onModuleInit() {
      this.note('init');
    }
    onApplicationBootstrap() {
      this.note('bootstrap');
    }
    onModuleDestroy() {
      this.note('destroy');
    }
    onApplicationShutdown() {
      this.note('shutdown');
    }
  }
  class Orders {
    @Advise(Own) run() {}
    @Advise(Own) other() {}
  }
  class Users {
    @Advise(Own) run() {}
  }

  it('gets the advised class as INQUIRER', async () => {
    const app = await boot([Orders, Users, Own]);
    events.length = 0;
    app.get(Orders).run();
    app.get(Users).run();
    expect(events).toEqual(['before Orders', 'before Users']);
  });

  it('gets each lifecycle hook once for each advised provider', async () => {
    const hooks = () => events.splice(0).map((event) => event.split(' ')[0]);
    const app = await boot([Orders, Users, Own]);
    expect(hooks()).toEqual(['init', 'init', 'bootstrap', 'bootstrap']);
    await app.close();
    expect(hooks()).toEqual(['destroy', 'destroy', 'shutdown', 'shutdown']);
  });
});

describe("an advice's onModuleInit", () => {
  it.each(['a decorator', 'a pointcut'])(
    'ends before that of the class it advises by %s, if that of an injected provider would',
    async (way) => {
      @Injectable()
      class Connecting {
        constructor(@Inject('config') readonly config) {}
        before() {}
        async onModuleInit() {
          await sleep(10);
          events.push('dependency');
        }
      }
      class Starting {
        run() {}
        onModuleInit() {
          events.push('dependent');
        }
      }
      @Injectable()
      class Injecting extends Starting {
        constructor(@Inject(Connecting) readonly connecting) {
          super();
        }
      }
      class Decorated extends Starting {
        @Advise(Connecting) override run() {}
      }
      const orderWith = async (type, options = {}) => {
        await boot([type, Connecting, { provide: 'config', useFactory: () => ({}) }], { options });
        return events.splice(0);
      };
      const nestsOrder = await orderWith(Injecting);
      const pointcuts = [{ advice: Connecting, classes: [Starting], methods: ['run'] }];
      const order = await (way === 'a decorator' ? orderWith(Decorated) : orderWith(Starting, { pointcuts }));
      // Older versions of Nest start the hooks of one module together.
      const isOrdered = nestsOrder[0] === 'dependency';
      expect(isOrdered ? order : order.sort()).toEqual(['dependency', 'dependent']);
    },
  );
});

describe('ModuleRef.get of an advised value', () => {
  class Client {
    @Advise(Mark) run() {}
  }

  it('gives the value while its advice is still being made, and afterwards', async () => {
    const client = new Client();
    const seen: unknown[] = [];
    const looking = (ms) => ({
      provide: `after ${ms}`,
      inject: [ModuleRef],
      useFactory: async (moduleRef) => {
        if (ms > 0) await sleep(ms);
        return seen.push(moduleRef.get('client'));
      },
    });
    const app = await boot([{ provide: 'client', useValue: client }, slowMark, ...[0, 5, 40].map(looking)]);
    expect([...seen, app.get('client')].map((value) => value === client)).toEqual([true, true, true, true]);
    client.run();
    expect(events).toEqual(['Client#run']);
  });

  it('does not let a dependent have the value before its advice', async () => {
    const eager = { provide: 'eager', inject: ['client'], useFactory: (client) => client.run() };
    await boot([eager, { provide: 'client', useValue: new Client() }, slowMark]);
    expect(events).toEqual(['Client#run']);
  });
});

describe('the bootstrap does not hang', () => {
  class Service {
    @Advise(Mark) run() {}
  }
  const stopped = () => ({ provide: 'STOPPED', useValue: new Promise(() => {}) });

  it('on a promise value that never settles and that nobody injects', async () => {
    (await boot([stopped(), Service, Mark])).get(Service).run();
    expect(events).toEqual(['Service#run']);
  });

  it('on such a value in a lazy module', async () => {
    @Module({ providers: [stopped(), Service] })
    class Lazy {}
    (await (await boot([Mark])).get(LazyModuleLoader).load(() => Lazy)).get(Service).run();
    expect(events).toEqual(['Service#run']);
  });

  it('on an options factory that loads a module with advice', async () => {
    @Module({ providers: [Service, Mark] })
    class Lazy {}
    const useFactory = async (loader) => ((await loader.load(() => Lazy)).get(Service).run(), {});
    await boot([], {
      imports: [AdvisorModule.forRootAsync({ inject: [LazyModuleLoader], useFactory })],
      options: null,
    });
    expect(events).toEqual(['Service#run']);
  });

  it.each([0, 5, 40])('on a promise value that a constructor uses, which takes %d ms', async (ms) => {
    @Injectable()
    class Eager {
      constructor(@Inject('promised') service) {
        service.run();
      }
    }
    const useValue = ms === 0 ? Promise.resolve(new Service()) : sleep(ms).then(() => new Service());
    await boot([Eager, { provide: 'promised', useValue }, slowMark]);
    expect(events).toEqual(['Service#run']);
  });

  @Injectable()
  class Logged {
    @Loggable() read() {
      return 'read';
    }
  }
  @Injectable()
  class InjectsLogged {
    constructor(@Inject(Logged) private readonly logged) {}
    read() {
      return this.logged.read();
    }
  }
  @Injectable({ scope: Scope.TRANSIENT })
  class Transient extends Logged {}
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest extends Logged {}
  class Created extends Logged {}
  class LazyLogged extends Logged {}
  @Module({ providers: [LazyLogged] })
  class Lazy {}

  describe.each<[string, (moduleRef, loader) => Promise<any>]>([
    ['ModuleRef.create of a logged class', (ref) => ref.create(Created)],
    ['ModuleRef.create of a class that injects a logged singleton', (ref) => ref.create(InjectsLogged)],
    ['ModuleRef.resolve of a logged transient', (ref) => ref.resolve(Transient)],
    ['ModuleRef.resolve of a logged request-scoped provider', (ref) => ref.resolve(PerRequest)],
    ['LazyModuleLoader.load', async (_, loader) => (await loader.load(() => Lazy)).get(LazyLogged)],
  ])('on %s', (_, obtain) => {
    @Module({
      providers: [
        Logged,
        Transient,
        PerRequest,
        {
          provide: 'config',
          inject: [ModuleRef, LazyModuleLoader],
          useFactory: async (moduleRef, loader) => (await obtain(moduleRef, loader)).read(),
        },
      ],
      exports: ['config'],
    })
    class Config {}
    const asyncRoot = (more) => AdvisorModule.forRootAsync({ useFactory: () => ({}), ...more });

    function expectAdvised(app) {
      app.get(Service).run();
      expect(events).toEqual(['Service#run']);
      expect(
        app.logs.entries.filter(({ message, rest }) => /#read\b/.test([message, ...rest].join())).length,
      ).toBeGreaterThan(0);
    }

    it('awaited by what the options factory injects', async () => {
      const imports = [asyncRoot({ imports: [Config], inject: ['config'] })];
      const app = await boot([Service, Mark], { options: null, imports });
      expect(app.get('config')).toBe('read');
      expectAdvised(app);
    });

    it('awaited in the options factory', async () => {
      @Module({
        providers: [
          Logged,
          Transient,
          PerRequest,
          { provide: 'ref', inject: [ModuleRef], useFactory: (ref) => ref },
        ],
        exports: ['ref'],
      })
      class Tools {}
      const useFactory = async (ref, loader) => ((await obtain(ref, loader)).read(), {});
      const imports = [asyncRoot({ imports: [Tools], inject: ['ref', LazyModuleLoader], useFactory })];
      expectAdvised(await boot([Service, Mark], { options: null, imports }));
    });

    it.each([
      ['forRoot', () => AdvisorModule.forRoot()],
      ['forRootAsync', () => asyncRoot({ useFactory: () => sleep(5).then(() => ({})) })],
    ])("awaited in an advice's factory, under %s", async (_, root) => {
      const useFactory = async (ref, loader) => ((await obtain(ref, loader)).read(), new Mark());
      const mark = { provide: Mark, inject: [ModuleRef, LazyModuleLoader], useFactory };
      expectAdvised(
        await boot([Service, mark, Logged, Transient, PerRequest], { options: null, imports: [root()] }),
      );
    });
  });

  it.each(['create', 'resolve'])(
    "on an advice's factory that awaits ModuleRef.%s of something that needs a class it advises",
    async (method) => {
      @Injectable({ scope: Scope.TRANSIENT })
      class Helper {
        constructor(@Inject(Service) readonly service) {}
      }
      const useFactory = async (moduleRef) => (await moduleRef[method](Helper), new Mark());
      (await boot([Service, Helper, { provide: Mark, inject: [ModuleRef], useFactory }])).get(Service).run();
      expect(events).toEqual(['Service#run']);
    },
  );
});

describe('a class with request-scoped advice and a callback', () => {
  const perRequest = { provide: Mark, useClass: Mark, scope: Scope.REQUEST };

  it.each(['a class', 'a factory', 'a subclass'])('runs both when it is provided by %s', async (kind) => {
    class Shop {
      @Advise(Mark, { as: 'advice' }) buy() {}
    }
    class Listener {
      @Before(Shop, 'buy') hear() {
        events.push('callback');
      }
    }
    class Branch extends Shop {}
    const provider = {
      'a class': Shop,
      'a factory': { provide: Shop, useFactory: () => new Shop(), scope: Scope.REQUEST },
      'a subclass': Branch,
    }[kind];
    const app = await boot([provider, Listener, perRequest]);
    (await app.resolve(kind === 'a subclass' ? Branch : Shop)).buy();
    expect(events).toEqual(['advice', 'callback']);
  });

  it('runs both when a lazy module brings them all', async () => {
    class Shop {
      buy() {}
    }
    class Listener {
      @Before(Shop, 'buy') hear() {
        events.push('callback');
      }
    }
    const pointcuts = [{ advice: Mark, options: { as: 'advice' }, classes: [Shop] }];
    @Module({ imports: [AdvisorModule.forFeature({ pointcuts })], providers: [Shop, Listener, perRequest] })
    class Lazy {}
    const lazy = await (await boot([])).get(LazyModuleLoader).load(() => Lazy);
    (await lazy.resolve(Shop)).buy();
    expect(events).toEqual(['advice', 'callback']);
  });
});
