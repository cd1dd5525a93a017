import { describe, expect, it, jest } from '@jest/globals';
import {
  Controller,
  forwardRef,
  Get,
  Inject,
  Injectable,
  Module,
  Optional,
  Scope,
  UseGuards,
} from '@nestjs/common';
import { APP_GUARD, ContextIdFactory, LazyModuleLoader, ModuleRef, REQUEST } from '@nestjs/core';
import { Advise, AdvisorModule } from 'nestjs-advisor';
import { adviceWith, boot, bootWith, compile, events, fail, Mark, serve, sleep } from '../support/app.js';
import { useTenants } from '../support/tenants.js';

/** Not constructed until well after the classes that it advises could be. */
@Injectable()
class Late {
  constructor(@Inject('slow') private readonly word) {}
  around(call) {
    return { word: this.word, target: call.target, inner: call.proceed() };
  }
}
const late = [Late, { provide: 'slow', useFactory: () => sleep(10).then(() => 'advised') }];

class Service {
  #own = 'own';
  @Advise(Late) run(): any {
    return this.#own;
  }
}

function expectAdvisedOnce(service, result = service.run()) {
  expect(result).toEqual({ word: 'advised', target: service, inner: 'own' });
  expect(result.target).toBe(service);
}

describe('advice runs once, from the moment a dependent gets the instance', () => {
  class Frozen extends Service {
    constructor() {
      super();
      Object.freeze(this);
    }
  }
  const as = (provider) => [{ provide: 'it', ...provider }];

  it.each([
    ['a singleton', () => as({ useClass: Service })],
    ['a transient provider', () => as({ useClass: Service, scope: Scope.TRANSIENT })],
    ['a factory', () => as({ useFactory: () => new Service() })],
    ['an async factory', () => as({ useFactory: async () => new Service(), inject: [ModuleRef] })],
    ['a transient factory', () => as({ useFactory: () => new Service(), scope: Scope.TRANSIENT })],
    ['a value', () => as({ useValue: new Service() })],
    ['an alias', () => [Service, ...as({ useExisting: Service })]],
    [
      'a factory that passes a provider on',
      () => [Service, ...as({ useFactory: (it) => it, inject: [Service] })],
    ],
    ['a class under two tokens', () => [Service, ...as({ useClass: Service })]],
    ['a frozen instance', () => as({ useClass: Frozen })],
  ])('on %s', async (_, providers) => {
    @Injectable()
    class Eager {
      result;
      constructor(@Inject('it') readonly service) {
        this.result = service.run();
      }
    }
    const factory = { provide: 'eager', inject: ['it'], useFactory: async (service) => new Eager(service) };
    const app = await compile([Eager, factory, ...providers(), ...late]);
    for (const { service, result } of [app.get(Eager), app.get('eager')]) expectAdvisedOnce(service, result);
    await app.init();
  });

  it('on a value that is a promise', async () => {
    const user = { provide: 'user', inject: ['it'], useFactory: (service) => service };
    const app = await boot([user, ...as({ useValue: Promise.resolve(new Service()) }), ...late]);
    expectAdvisedOnce(app.get('user'));
  });

  it('on a forwardRef pair', async () => {
    class Left {
      constructor(@Inject(forwardRef(() => Right)) readonly other) {}
      @Advise(Late) run() {
        return 'own';
      }
    }
    class Right {
      constructor(@Inject(forwardRef(() => Left)) readonly other) {}
      @Advise(Late) run() {
        return 'own';
      }
    }
    const app = await boot([Left, Right, ...late]);
    expectAdvisedOnce(app.get(Left).other);
    expectAdvisedOnce(app.get(Right).other);
  });

  it('on the object behind the closures of a forwardRef provider, which Nest does not hand out', async () => {
    class Left {
      bound = () => this.run();
      constructor(@Inject(forwardRef(() => 'other')) readonly other) {}
      @Advise(Mark) run() {}
    }
    const { it: left } = await bootWith(Left, [Mark, { provide: 'other', useValue: {} }]);
    left.bound();
    new Left(left.other).bound();
    expect(events).toEqual(['Left#run']);
  });

  it('in a lazily loaded module that imports a loaded one, and brings a pointcut', async () => {
    class Plain {
      work() {}
    }
    @Module({ providers: [Service, ...late], exports: [Service] })
    class Shared {}
    const feature = AdvisorModule.forFeature({ pointcuts: [{ advice: Mark, classes: [Plain] }] });
    @Module({ imports: [Shared, feature], providers: [Plain, { provide: 'it', useExisting: Service }] })
    class Lazy {}
    const app = await boot([Mark], { imports: [Shared] });
    const lazy = await app.get(LazyModuleLoader).load(() => Lazy);
    for (const service of [app.get(Service), lazy.get('it')]) expectAdvisedOnce(service);
    lazy.get(Plain).work();
    expect(events).toEqual(['Plain#work']);
  });

  it('on what ModuleRef.create makes', async () => {
    const useFactory = async (moduleRef) => {
      const service = await moduleRef.create(Service);
      return { service, result: service.run() };
    };
    const { service, result } = (
      await boot([{ provide: 'made', inject: [ModuleRef], useFactory }, ...late])
    ).get('made');
    expectAdvisedOnce(service, result);
  });

  it('in a lazily loaded module, which is checked like any other', async () => {
    const eager = {
      provide: 'eager',
      inject: [Service],
      useFactory: (service) => ({ service, result: service.run() }),
    };
    @Module({ providers: [eager, Service, ...late] })
    class Lazy {}
    @Module({ providers: [Service] })
    class Faulty {}
    const { service, result } = (await (await boot([])).get(LazyModuleLoader).load(() => Lazy)).get('eager');
    expectAdvisedOnce(service, result);
    await expect((await boot([])).get(LazyModuleLoader).load(() => Faulty)).rejects.toThrow(
      /no module provides Late/,
    );
  });

  it("through somebody's Proxy around the instance", async () => {
    class Plain {
      @Advise(Mark) run() {}
    }
    new Proxy((await bootWith(Plain, [Mark])).it, {}).run();
    expect(events).toEqual(['Plain#run']);
  });
});

describe('request scope', () => {
  @Injectable()
  class Caller {
    constructor(@Inject(REQUEST) readonly request) {}
  }

  /** Request-scoped through its dependency. */
  @Injectable()
  class Who {
    constructor(@Inject(Caller) private readonly caller) {}
    prepare() {
      events.push('prepared');
    }
    async around(call) {
      await sleep(10);
      const { request } = this.caller;
      return `${request.tenant ?? request.headers['x-user']}:${await call.proceed()}`;
    }
  }
  const as = (user) => ({ headers: { 'x-user': user } });

  async function askAll(providers, setup = {}) {
    @Controller()
    class Routes {
      constructor(@Inject('it') private readonly service) {}
      @Get() get() {
        return this.service.run();
      }
    }
    const { get } = await serve(providers, { controllers: [Routes], ...setup });
    return Promise.all(['ann', 'bob', 'cy'].map(async (user) => (await get('/', as(user))).body));
  }

  it.each([
    ['directly', { useClass: Service, scope: Scope.REQUEST }],
    ['through a dependency', { useFactory: () => new Service(), inject: [Caller] }],
    ['as a factory', { useFactory: async () => new Service(), scope: Scope.REQUEST }],
  ])('leaves singleton advice running on a provider that has it %s', async (_, provider) => {
    const bodies = await askAll([{ provide: 'it', ...provider }, Caller, ...late]);
    expect(bodies).toEqual(Array(3).fill({ word: 'advised', target: {}, inner: 'own' }));
  });

  class Greeter {
    constructor(@Optional() @Inject('absent') readonly absent?) {}
    @Advise(Who) async run() {
      return 'hi';
    }
  }

  it.each([
    ['a class', [{ provide: 'it', useClass: Greeter }]],
    ['a transient class', [{ provide: 'it', useClass: Greeter, scope: Scope.TRANSIENT }]],
    ['a request-scoped factory', [{ provide: 'it', useFactory: () => new Greeter(), scope: Scope.REQUEST }]],
    [
      'a factory under its class',
      [
        { provide: Greeter, useFactory: () => new Greeter() },
        { provide: 'it', useExisting: Greeter },
      ],
    ],
  ])('gives %s its own advice in each of several overlapping requests', async (_, providers) => {
    @Module({ providers: [Who, Caller] })
    class Hidden {}
    expect(await askAll(providers, { imports: [Hidden] })).toEqual(['ann:hi', 'bob:hi', 'cy:hi']);
    expect(events).toEqual(['prepared']);
  });

  it('spreads from the advice of a pointcut', async () => {
    class Plain {
      async run() {
        return 'hi';
      }
    }
    const options = { pointcuts: [{ advice: Who, classes: [Plain] }] };
    expect(await askAll([{ provide: 'it', useClass: Plain }, Who, Caller], { options })).toEqual([
      'ann:hi',
      'bob:hi',
      'cy:hi',
    ]);
  });

  it('reaches a guard', async () => {
    @Injectable()
    class Guard {
      @Advise(Who) async name() {
        return '';
      }
      async canActivate() {
        return (await this.name()) === 'ann:';
      }
    }
    @Controller()
    class Routes {
      @Get() @UseGuards(Guard) get() {}
    }
    const { get } = await serve([Who, Caller], { controllers: [Routes] });
    expect([(await get('/', as('ann'))).status, (await get('/', as('bob'))).status]).toEqual([200, 403]);
  });

  it('reaches a global guard that declares its scope, and is never skipped on one that does not', async () => {
    class Guard extends Greeter {
      async canActivate() {
        return (await this.run()) === 'ann:hi';
      }
    }
    @Controller()
    class Routes {
      @Get() get() {}
    }
    const outcomeWith = async (scope) => {
      const { get, logs } = await serve([Who, Caller, { provide: APP_GUARD, useClass: Guard, scope }], {
        controllers: [Routes],
      });
      const { status } = await get('/', as('ann'));
      return logs.at('error')[0] ?? status;
    };
    expect(await outcomeWith(Scope.REQUEST)).toBe(200);
    // Newer versions of Nest refuse to start; older ones call a stand-in.
    expect(await outcomeWith(undefined).catch(String)).toMatch(/request-scoped/);
  });

  it('reaches middleware', async () => {
    class Middleware extends Greeter {
      async use(_request, response) {
        response.end(await this.run());
      }
    }
    @Module({})
    class Web {
      configure(consumer) {
        consumer.apply(Middleware).forRoutes('hello');
      }
    }
    const { get } = await serve([Who, Caller], { imports: [Web] });
    expect((await get('/hello', as('ann'))).body).toBe('ann:hi');
  });

  it('is refused for an advice that injects the class it advises', async () => {
    const who = {
      provide: Who,
      inject: [Greeter, Caller],
      useFactory: (_greeter, caller) => new Who(caller),
    };
    await expect(boot([Greeter, Caller, who])).rejects.toThrow(/Greeter#run.*Who is request-scoped/);
  });

  it('reaches what ModuleRef.create makes for a request', async () => {
    const moduleRef = (await boot([Who, Caller])).get(ModuleRef);
    const contextId = ContextIdFactory.create();
    moduleRef.registerRequestByContextId(as('ann'), contextId);
    expect(await (await moduleRef.create(Greeter, contextId)).run()).toBe('ann:hi');
  });

  it('stays durable, with one advice per tenant', async () => {
    useTenants();
    const made = jest.fn((request) => new Caller(request));
    const caller = {
      provide: Caller,
      useFactory: made,
      inject: [REQUEST],
      scope: Scope.REQUEST,
      durable: true,
    };
    expect(await askAll([{ provide: 'it', useClass: Greeter }, Who, caller])).toEqual([
      'north:hi',
      'north:hi',
      'south:hi',
    ]);
    expect(made).toHaveBeenCalledTimes(2);
  });

  it('leaves a prepare that needs the instance to the first call', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Needy {
      word = 'ready';
      prepare() {
        return this.word.toUpperCase();
      }
      around(call) {
        return call.prepared;
      }
    }
    class Shop {
      @Advise(Needy) run() {}
    }
    expect((await (await boot([Shop, Needy])).resolve(Shop)).run()).toBe('READY');
  });

  it.each([
    ['a value', { useValue: new Greeter() }],
    ['a singleton factory', { useFactory: () => new Greeter() }],
  ])('is refused on %s, which cannot be made per request', async (_, provider) => {
    await expect(boot([{ provide: 'it', ...provider }, Who, Caller])).rejects.toThrow(
      /Greeter#run.*Who is request-scoped/,
    );
  });
});

describe('an advice that injects an advised service', () => {
  @Injectable()
  class Count {
    constructor(@Inject('stats') private readonly stats) {}
    before(call) {
      if (call.methodName !== 'add') this.stats.add();
    }
  }
  class Stats {
    @Advise(Late) add() {
      events.push('added');
    }
    @Advise(Count) report() {}
  }
  const providers = [Count, { provide: 'stats', useClass: Stats }, ...late];

  it('works, even on that very service', async () => {
    class Shop {
      @Advise(Count) buy() {}
    }
    const app = await boot([
      { provide: 'eager', inject: [Shop], useFactory: (shop) => shop.buy() },
      Shop,
      ...providers,
    ]);
    app.get('stats').report();
    expect(events).toEqual(['added', 'added']);
  });

  it('says so if it is called before it can exist', async () => {
    const eager = { provide: Count, inject: ['stats'], useFactory: (stats) => stats.report() };
    await expect(boot([...providers, eager])).rejects.toThrow(/Count on Stats#report.*not yet constructed/);
  });

  it('does not deadlock when two of them cross', async () => {
    const [A, B] = [adviceWith({ before() {} }), adviceWith({ before() {} })];
    class X {
      @Advise(A) run() {}
    }
    class Y {
      @Advise(B) run() {}
    }
    const needing = (provide, needed) => ({ provide, inject: [needed], useFactory: () => new Mark() });
    const app = await boot([X, Y, needing(A, Y), needing(B, X)]);
    app.get(X).run();
    app.get(Y).run();
    expect(events).toEqual(['X#run', 'Y#run']);
  });
});

describe('the scan', () => {
  it('runs no getter, and survives any value, under a pointcut too', async () => {
    const touched = jest.fn();
    class WithGetters {
      static get shared() {
        return touched();
      }
      get value() {
        return touched();
      }
      run() {}
    }
    const { proxy: revoked, revoke } = Proxy.revocable({}, {});
    revoke();
    const isNestsProbe = (key) =>
      typeof key === 'string' && /^(then|constructor|on[A-Z]|before[A-Z])/.test(key);
    const strict = new Proxy(
      {},
      { get: (_, key) => (isNestsProbe(key) ? undefined : fail()), ownKeys: () => fail(), has: () => fail() },
    );
    const values = [
      null,
      undefined,
      0,
      'text',
      Symbol('s'),
      () => {},
      WithGetters,
      Object.create(null),
      new Map(),
      [],
      strict,
      { revoked },
    ];
    const providers = values.flatMap((value, index) => [
      { provide: `value${index}`, useValue: value },
      { provide: `made${index}`, useFactory: () => value },
    ]);
    const { get } = Map.prototype;
    const imports = [AdvisorModule.forFeature({ pointcuts: [{ advice: Mark, classes: /./ }] })];
    (await bootWith(WithGetters, [...providers, Mark], { imports })).it.run();
    expect(events).toEqual(['WithGetters#run']);
    expect(touched).not.toHaveBeenCalled();
    expect(Map.prototype.get).toBe(get);
  });
});
