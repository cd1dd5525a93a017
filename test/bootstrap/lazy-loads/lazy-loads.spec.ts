import { describe, expect, it } from '@jest/globals';
import { Global, Inject, Injectable, Module, Scope, type ModuleMetadata } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef } from '@nestjs/core';
import { Advise, Advisor, AdvisorModule, Before } from 'nestjs-advisor';
import { adviceWith, boot, deferred, events, fail, Mark, rejectionOf, sleep } from '../../support/app.js';

function moduleOf(metadata: ModuleMetadata) {
  @Module(metadata)
  class Lazy {}
  return Lazy;
}

function eventsOf(work) {
  events.length = 0;
  work();
  return events.splice(0).sort();
}

/** A provider that keeps its load under way until it is told to end or fail. */
function slowProvider() {
  const [started, end] = [deferred(), deferred()];
  const provider = { provide: 'slow', useFactory: () => (started.resolve(), end.promise) };
  return { provider, started: started.promise.then(() => sleep(10)), end };
}

const Absent = adviceWith({ before() {} });
const Picky = adviceWith({ prepare: ({ options }) => options.isBad && fail(), before() {} });

class NeedsAbsent {
  @Advise(Absent) run() {}
}

/** A running app, and the ways in which a lazy module can reach into it. */
async function liveApp() {
  class Live {
    run() {}
    other() {}
  }
  class Advised {
    @Advise(Mark) run() {}
  }
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest {
    @Advise(Mark) run() {}
  }
  class Entity {
    @Advise(Mark, { as: 'entity' }) run() {}
  }
  const imports = [moduleOf({ providers: [Mark, Picky] })];
  const app = await boot([Live, Advised, PerRequest], { imports });

  const pointcut = (as) =>
    AdvisorModule.forFeature({
      pointcuts: [{ advice: Mark, options: { as }, classes: [Live], methods: ['run'] }],
    });
  const listener = (as) => {
    class Listener {
      @Before(Live, 'run') hear() {
        events.push(as);
      }
    }
    return Listener;
  };
  @Injectable()
  class Attacher {
    constructor(@Inject(Advisor) advisor) {
      advisor.before(Live, 'run', () => void events.push('attached'));
    }
  }
  const additions: Record<string, ModuleMetadata> = {
    pointcut: { imports: [pointcut('pointcut')] },
    listener: { providers: [listener('listener')] },
    attached: { providers: [Attacher] },
    entity: { imports: [AdvisorModule.forFeature({ classes: [Entity] })] },
  };
  const badOptions = { advice: Picky, options: { isBad: true }, classes: [Live] };
  const faults: Record<string, [ModuleMetadata, RegExp]> = {
    'a provider': [
      { providers: [{ provide: 'broken', useFactory: () => sleep(10).then(() => fail()) }] },
      /boom/,
    ],
    'missing advice': [{ providers: [NeedsAbsent] }, /NeedsAbsent#run.*no module provides Custom/],
    'bad options of a pointcut on a live class': [
      { imports: [AdvisorModule.forFeature({ pointcuts: [badOptions] })] },
      /Live#.*boom/,
    ],
    'missing advice of a pointcut on a live class': [
      { imports: [AdvisorModule.forFeature({ pointcuts: [{ advice: Absent, classes: [Live] }] })] },
      /Live#.*no module provides Custom/,
    ],
  };
  const load = (module) => app.get(LazyModuleLoader).load(() => module);
  const callLive = () => eventsOf(() => (app.get(Live).run(), new Entity().run()));
  return { app, Live, Advised, PerRequest, pointcut, listener, additions, faults, load, callLive };
}

function moduleWith(...parts: ModuleMetadata[]) {
  return moduleOf({
    imports: parts.flatMap(({ imports = [] }) => imports),
    providers: parts.flatMap(({ providers = [] }) => providers),
  });
}

const ADDITIONS = ['attached', 'entity', 'listener', 'pointcut'];
const FAULTS = [
  'a provider',
  'missing advice',
  'bad options of a pointcut on a live class',
  'missing advice of a pointcut on a live class',
];

describe.each(FAULTS)('a lazy load that fails by %s', (name) => {
  it('leaves no pointcut, callback or listed class behind', async () => {
    const { app, additions, faults, load, callLive } = await liveApp();
    const [fault, message] = faults[name];
    const described = app.get(Advisor).describe();
    await expect(load(moduleWith(...Object.values(additions), fault))).rejects.toThrow(message);
    expect(callLive()).toEqual([]);
    expect(app.get(Advisor).describe()).toEqual(described);
  });

  it('fails no later load', async () => {
    const { additions, faults, load, callLive } = await liveApp();
    const [fault, message] = faults[name];
    await expect(load(moduleWith(fault))).rejects.toThrow(message);
    await load(moduleWith(...Object.values(additions)));
    expect(callLive()).toEqual(ADDITIONS);
  });

  it('takes nothing from an earlier load', async () => {
    const { additions, faults, listener, load, callLive } = await liveApp();
    const [fault, message] = faults[name];
    await load(moduleWith(...Object.values(additions)));
    await expect(load(moduleWith({ providers: [listener('failed')] }, fault))).rejects.toThrow(message);
    expect(callLive()).toEqual(ADDITIONS);
  });

  it.each(['sound', 'faulty'])(
    'fails no load that runs beside it, when the %s one ends first',
    async (first) => {
      const { additions, faults, pointcut, listener, load, callLive } = await liveApp();
      const [fault, message] = faults[name];
      const slow = slowProvider();
      const slowUnless = (which) => ({ providers: which === first ? [] : [slow.provider] });
      const own = { imports: [pointcut('failed')], providers: [listener('failed')] };
      const faulty = rejectionOf(load(moduleWith(own, fault, slowUnless('faulty'))));
      const sound = load(moduleWith(...Object.values(additions), slowUnless('sound')));
      // A fault may be found before any provider is made, so the slow one need not start.
      await (first === 'sound' ? sound : faulty);
      slow.end.resolve('done');
      await sound;
      expect((await faulty).message).toMatch(message);
      expect(callLive()).toEqual(ADDITIONS);
    },
  );
});

describe.each(ADDITIONS)('what a lazy module adds (%s)', (name) => {
  it('runs once after the module is loaded again', async () => {
    const { additions, load, callLive } = await liveApp();
    const module = moduleWith(additions[name]);
    await load(module);
    expect(callLive()).toEqual([name]);
    await load(module);
    expect(callLive()).toEqual([name]);
  });

  it('runs once after the module is loaded twice at once', async () => {
    const { additions, load, callLive } = await liveApp();
    const module = moduleWith(additions[name], {
      providers: [{ provide: 'slow', useFactory: () => sleep(10) }],
    });
    await Promise.all([load(module), load(module)]);
    expect(callLive()).toEqual([name]);
  });

  it('runs once after two lazy modules have imported it', async () => {
    const { additions, load, callLive } = await liveApp();
    const shared = moduleWith(additions[name]);
    await load(moduleOf({ imports: [shared] }));
    await load(moduleOf({ imports: [shared] }));
    expect(callLive()).toEqual([name]);
  });

  it('runs once after a failed load is tried again', async () => {
    const { additions, load, callLive } = await liveApp();
    let tries = 0;
    const flaky = { provide: 'flaky', useFactory: () => sleep(10).then(() => ++tries > 1 || fail()) };
    const module = moduleWith(additions[name], { providers: [flaky] });
    await expect(load(module)).rejects.toThrow('boom');
    await load(module);
    expect(callLive()).toEqual([name]);
  });
});

describe.each([
  'a pointcut',
  'a listed class',
  'static methods of a listed class',
  'static methods of a provider',
])('two loads side by side that both bring %s', (kind) => {
  async function twoLoads() {
    const { app, Live, load } = await liveApp();
    class Entity {
      @Advise(Mark) static find() {}
      @Advise(Mark) run() {}
    }
    const pointcuts = [{ advice: Mark, classes: [Live], methods: ['run'] }];
    const listing = () => ({ imports: [AdvisorModule.forFeature({ classes: [Entity] })] });
    const [addition, call] = {
      'a pointcut': [
        () => ({ imports: [AdvisorModule.forFeature({ pointcuts })] }),
        () => app.get(Live).run(),
      ],
      'a listed class': [listing, () => new Entity().run()],
      'static methods of a listed class': [listing, () => Entity.find()],
      'static methods of a provider': [() => ({ providers: [Entity] }), () => Entity.find()],
    }[kind] as [() => ModuleMetadata, () => void];
    const slow = slowProvider();
    const first = load(moduleWith(addition(), { providers: [slow.provider] }));
    await slow.started;
    await load(moduleWith(addition()));
    return { first, endFirst: slow.end, runs: () => eventsOf(call).length };
  }

  it('have it run once, from the end of either', async () => {
    const { first, endFirst, runs } = await twoLoads();
    expect(runs()).toBe(1);
    endFirst.resolve('done');
    await first;
    expect(runs()).toBe(1);
  });

  it('keep it when the one that began first fails', async () => {
    const { first, endFirst, runs } = await twoLoads();
    endFirst.reject(new Error('boom'));
    await expect(first).rejects.toThrow('boom');
    expect(runs()).toBe(1);
  });
});

describe('a module that a slower load has begun to make', () => {
  class SharedMark extends Mark {}
  class Service {
    @Advise(SharedMark) run() {}
  }

  async function slowerLoad(ownProviders: any[] = []) {
    const { app, additions, load, callLive } = await liveApp();
    const shared = moduleOf({
      imports: [moduleWith(...Object.values(additions))],
      providers: [Service, SharedMark, ...ownProviders],
      exports: [Service, SharedMark],
    });
    const slow = slowProvider();
    const slower = rejectionOf(load(moduleOf({ imports: [shared], providers: [slow.provider] })));
    await slow.started;
    const failSlower = () => (slow.end.reject(new Error('boom')), slower);
    return { app, shared, load, callLive, failSlower };
  }

  const importing = (shared) => {
    class Own extends Service {
      @Inject(Service) service;
    }
    const between = moduleOf({ imports: [shared], exports: [shared] });
    return moduleOf({ imports: [between], providers: [{ provide: 'own', useClass: Own }] });
  };

  it('counts for a load that imports it, whatever becomes of the slower one', async () => {
    const { shared, load, callLive, failSlower } = await slowerLoad();
    const own = (await load(importing(shared))).get('own');
    const calls = () => [callLive(), eventsOf(() => (own.run(), own.service.run()))];
    expect(calls()).toEqual([ADDITIONS, ['Own#run', 'Service#run']]);
    await failSlower();
    expect(calls()).toEqual([ADDITIONS, ['Own#run', 'Service#run']]);
  });

  it('counts exactly if a load that asks for it succeeds', async () => {
    const { shared, load, callLive, failSlower } = await slowerLoad();
    const asked = Promise.allSettled([load(shared)]);
    await sleep(20);
    await failSlower();
    // Nest 12 has the second load wait for the first, and share its fate.
    const [{ status }] = await asked;
    expect(callLive()).toEqual(status === 'fulfilled' ? ADDITIONS : []);
  });

  it('counts once its last provider is made, even after the slower load has failed', async () => {
    const gate = deferred();
    const { shared, load, callLive, failSlower } = await slowerLoad([
      { provide: 'last', useFactory: () => gate.promise },
    ]);
    const loaded = load(importing(shared));
    await sleep(20);
    await failSlower();
    gate.resolve('made');
    const own = (await loaded).get('own');
    await sleep(5);
    expect([callLive(), eventsOf(() => own.run())]).toEqual([ADDITIONS, ['Own#run']]);
  });

  it('still gives its advice to running classes once the slower load has failed', async () => {
    const { Live, load, callLive } = await liveApp();
    const Own = adviceWith({ before: () => void events.push('own') });
    const pointcuts = [{ advice: Own, classes: [Live], methods: ['run'] }];
    const shared = moduleOf({ imports: [AdvisorModule.forFeature({ pointcuts })], providers: [Own] });
    const slow = slowProvider();
    const slower = rejectionOf(load(moduleOf({ imports: [shared], providers: [slow.provider] })));
    await slow.started;
    await load(moduleOf({ imports: [shared] }));
    slow.end.reject(new Error('boom'));
    await slower;
    expect(callLive()).toEqual(['own']);
    await load(shared);
    expect(callLive()).toEqual(['own']);
  });

  it('leaves nothing behind, and not in silence, if its last provider fails', async () => {
    const gate = deferred();
    const { app, shared, load, callLive } = await slowerLoad([
      { provide: 'last', useFactory: () => gate.promise },
    ]);
    const loaded = load(importing(shared)).then(() => app.logs, String);
    await sleep(20);
    gate.reject(new Error('boom'));
    const outcome = await loaded;
    await sleep(5);
    expect(callLive()).toEqual([]);
    // Nest 10 fails the second load too. Later versions have ended it already.
    expect(typeof outcome === 'string' ? outcome : outcome.at('error').join()).toMatch(/boom/);
  });
});

describe('a module that a failing load imports', () => {
  const LAGS = [2, 13, 55, 144];
  const afterTurns = async (turns, value) => {
    for (let turn = 0; turn < turns; turn++) await Promise.resolve();
    return value;
  };

  /** `Shared` and a module that imports it and fails. Each attaches a callback in the given way. */
  async function sharedWithFailing(way) {
    const { app, Live, listener, pointcut, callLive } = await liveApp();
    const attaching = (as, token, advisorOf) => {
      class Attaching {
        constructor(@Inject(token) injected) {
          advisorOf(injected).before(Live, 'run', () => void events.push(as));
        }
      }
      return { providers: [Attaching] };
    };
    const adding = (as) => ({
      provide: 'adding',
      inject: [Advisor],
      useFactory: (advisor) =>
        advisor.addPointcut({ advice: Mark, options: { as }, classes: [Live], methods: ['run'] }),
    });
    const bringing = {
      'an injected Advisor': (as) => attaching(as, Advisor, (advisor) => advisor),
      ModuleRef: (as) => attaching(as, ModuleRef, (ref) => ref.get(Advisor, { strict: false })),
      '@Before': (as) => ({ providers: [listener(as)] }),
      addPointcut: (as) => ({ providers: [adding(as)] }),
      forFeature: (as) => ({ imports: [pointcut(as)] }),
    }[way] as (as: string) => ModuleMetadata;
    const shared = moduleWith(bringing('shared'));
    const broken = { provide: 'broken', useFactory: () => sleep(5).then(() => fail()) };
    const failing = moduleWith({ imports: [shared], providers: [broken] }, bringing('failed'));
    const loadAfter = (turns, module) => app.get(LazyModuleLoader).load(() => afterTurns(turns, module));
    return { shared, failing, loadAfter, callLive };
  }

  describe.each(['an injected Advisor', 'ModuleRef', '@Before', 'addPointcut', 'forFeature'])(
    'and that brings advice by %s',
    (way) => {
      it.each(['imports it', 'asks for it'])(
        'keeps that advice, once, for a load that %s at the same time',
        async (how) => {
          let successes = 0;
          for (const lag of [...LAGS, ...LAGS.map((turns) => -turns)]) {
            const { shared, failing, loadAfter, callLive } = await sharedWithFailing(way);
            const [, { status }] = await Promise.allSettled([
              loadAfter(-lag, failing),
              loadAfter(lag, how === 'imports it' ? moduleOf({ imports: [shared] }) : shared),
            ]);
            // Nest 12 may have the second load wait for the first, and share its fate.
            if (status === 'fulfilled') successes++;
            expect([lag, callLive()]).toEqual([lag, status === 'fulfilled' ? ['shared'] : []]);
            await loadAfter(0, shared);
            expect([lag, 'again', callLive()]).toEqual([lag, 'again', ['shared']]);
          }
          expect(successes).toBeGreaterThan(0);
        },
      );
    },
  );
});

it.each([
  ['has no use for it', [], []],
  ['injects from it', [{ provide: 'user', inject: ['shared'], useFactory: () => 'made' }], ['listener']],
])(
  'a global module of a failing load stays only for a load that uses it (one that %s)',
  async (_, providers, expected) => {
    const { listener, load, callLive } = await liveApp();
    const global = moduleOf({
      providers: [listener('listener'), { provide: 'shared', useValue: 1 }],
      exports: ['shared'],
    });
    Global()(global);
    const slow = slowProvider();
    const failing = rejectionOf(load(moduleOf({ imports: [global], providers: [slow.provider] })));
    await slow.started;
    await load(moduleOf({ providers }));
    slow.end.reject(new Error('boom'));
    await failing;
    expect(callLive()).toEqual(expected);
  },
);

it('request-scoped advice runs on a class of a module that is loaded again', async () => {
  const { load } = await liveApp();
  class Service {
    readonly isConstructed = true;
    @Advise(Mark) run() {
      return this.isConstructed;
    }
  }
  const module = moduleOf({ providers: [Service, { provide: Mark, useClass: Mark, scope: Scope.REQUEST }] });
  for (let loads = 0; loads < 3; loads++) {
    const service = await (await load(module)).resolve(Service);
    expect([service.run(), events.splice(0)]).toEqual([true, ['Service#run']]);
  }
});

it('a callback attached through ModuleRef runs once after its module is loaded again', async () => {
  const { Live, load, callLive } = await liveApp();
  class Attacher {
    constructor(@Inject(ModuleRef) moduleRef) {
      moduleRef.get(Advisor, { strict: false }).before(Live, 'run', () => void events.push('attached'));
    }
  }
  const module = moduleOf({ providers: [Attacher] });
  for (const again of [module, module, moduleOf({ imports: [module] })]) await load(again);
  expect(callLive()).toEqual(['attached']);
});

describe('a module with imports that is loaded twice at once', () => {
  class Service {
    @Advise(Mark) run() {}
  }
  class Plain {
    run() {}
  }
  const upTo = (count) => [...Array(count).keys()];
  const ownAdvice = (more) => ({ provide: Mark, useFactory: () => sleep(1).then(() => new Mark()), ...more });
  const pointcut = AdvisorModule.forFeature({ pointcuts: [{ advice: Mark, classes: [Plain] }] });

  it.each<[string, any, any]>([
    ['a class', Service, { providers: [Service] }],
    ['a factory', Service, { providers: [{ provide: Service, useFactory: async () => new Service() }] }],
    ['a class with a pointcut', Plain, { imports: [pointcut], providers: [Plain] }],
    ['a class with slow advice', Service, { providers: [Service, ownAdvice({})] }],
    ['a class that its advice injects', Service, { providers: [Service, ownAdvice({ inject: [Service] })] }],
    [
      'a class with transient advice',
      Service,
      { providers: [Service, ownAdvice({ scope: Scope.TRANSIENT })] },
    ],
  ])('advises %s, however far the second load lags', async (_, type, metadata) => {
    let loader!: LazyModuleLoader;
    for (const [lag, width] of [0, 4, 12].flatMap((width) => upTo(60).map((lag) => [lag, width]))) {
      // Nest's `get` on a new module walks all the modules of the app, so each app takes only ten of these.
      if (lag % 10 === 0)
        loader = (await boot([], { imports: [moduleOf({ providers: [Mark] })] })).get(LazyModuleLoader);
      const imports = [...(metadata.imports ?? []), ...upTo(width).map(() => moduleOf({}))];
      const module = moduleOf({
        imports: [moduleOf({}), moduleOf({ ...metadata, imports, exports: [type] })],
        providers: [{ provide: 'user', inject: [type], useFactory: (advised) => ({ advised }) }],
      });
      const late = async () => {
        for (let turn = 0; turn < lag; turn++) await Promise.resolve();
        return module;
      };
      for (const ref of await Promise.all([loader.load(() => module), loader.load(late)])) {
        const seen = eventsOf(() => (ref.get('user').advised.run(), ref.get(type, { strict: false }).run()));
        expect({ lag, width, seen }).toEqual({ lag, width, seen: Array(2).fill(`${type.name}#run`) });
      }
    }
  });
});

describe("Advisor#advise in a lazy module's constructor", () => {
  function attaching(target, advice) {
    class Attaching {
      constructor(@Inject(Advisor) advisor) {
        advisor.advise(target, 'run', advice);
      }
    }
    return Attaching;
  }
  const own = () => adviceWith({ before: () => void events.push('own') });

  it("puts that module's advice on a running class once the load has ended", async () => {
    const { Live, load, callLive } = await liveApp();
    const [Own, slow] = [own(), slowProvider()];
    const late = { provide: Own, inject: ['slow'], useFactory: () => new Own() };
    const loading = load(moduleOf({ providers: [attaching(Live, Own), late, slow.provider] }));
    await slow.started;
    expect(callLive()).toEqual([]);
    slow.end.resolve();
    await loading;
    expect(callLive()).toEqual(['own']);
  });

  it('fails the load, and leaves nothing behind, if that advice cannot work', async () => {
    const { Live, load, callLive } = await liveApp();
    const Async = adviceWith({ async around() {} });
    const error = await rejectionOf(load(moduleOf({ providers: [attaching(Live, Async), Async] })));
    expect(error.message).toMatch(/Custom on Live#run/);
    expect(callLive()).toEqual([]);
  });
});

it('a lazy pointcut that matches nothing gets a warning when its module loads', async () => {
  const { app, load, additions } = await liveApp();
  const missing = AdvisorModule.forFeature({ pointcuts: [{ advice: Mark, classes: /^Nothing$/ }] });
  await load(moduleWith(additions.pointcut, { imports: [missing] }));
  expect(app.logs.at('warn')).toEqual([expect.stringMatching(/The pointcut for Mark .* matches nothing/)]);
});

describe('a faulty lazy module', () => {
  it('fails although a slower load was the first to list its faulty class', async () => {
    const { load } = await liveApp();
    const listing = () => ({ imports: [AdvisorModule.forFeature({ classes: [NeedsAbsent] })] });
    const slow = slowProvider();
    const slower = rejectionOf(load(moduleWith(listing(), { providers: [slow.provider] })));
    await slow.started;
    await expect(load(moduleWith(listing()))).rejects.toThrow(/no module provides Custom/);
    slow.end.resolve('done');
    expect((await slower).message).toMatch(/no module provides Custom/);
  });

  it('fails again when it is loaded again', async () => {
    const { additions, load, callLive } = await liveApp();
    const module = moduleWith(...Object.values(additions), { providers: [NeedsAbsent] });
    await expect(load(module)).rejects.toThrow(/no module provides Custom/);
    await expect(load(module)).rejects.toThrow(/no module provides Custom/);
    expect(callLive()).toEqual([]);
  });

  it.each(['a factory', 'a constructor'])(
    'leaves no callback that %s attaches after the failure',
    async (kind) => {
      const { Live, load, callLive } = await liveApp();
      const attach = (advisor) => advisor.before(Live, 'run', () => void events.push('late'));
      class Late {
        constructor(@Inject(Advisor) advisor, @Inject('slow') _slow) {
          attach(advisor);
        }
      }
      let [gate, isDown] = [deferred(), true];
      const module = moduleOf({
        providers: [
          { provide: 'database', useFactory: () => sleep(5).then(() => isDown && fail()) },
          { provide: 'slow', useFactory: () => gate.promise },
          kind === 'a factory' ? { provide: 'late', inject: [Advisor, 'slow'], useFactory: attach } : Late,
        ],
      });
      for (let tries = 0; tries < 2; tries++) {
        gate = deferred();
        await expect(load(module)).rejects.toThrow('boom');
        gate.resolve('open');
        await sleep(5);
        expect(callLive()).toEqual([]);
      }
      isDown = false;
      await load(module);
      expect(callLive()).toEqual(['late']);
    },
  );

  it('does not take away a callback that live code attached while it loaded', async () => {
    const { app, Live, load, callLive } = await liveApp();
    const slow = slowProvider();
    const failure = rejectionOf(load(moduleOf({ providers: [slow.provider] })));
    await slow.started;
    app.get(Advisor).before(Live, 'run', () => void events.push('live'));
    slow.end.reject(new Error('boom'));
    await failure;
    expect(callLive()).toEqual(['live']);
  });
});

describe('while a lazy load is under way', () => {
  it('its pointcuts and @Before callbacks do not yet reach live objects', async () => {
    const { additions, load, callLive } = await liveApp();
    const slow = slowProvider();
    const loading = load(moduleWith(additions.pointcut, additions.listener, { providers: [slow.provider] }));
    await slow.started;
    const during = callLive();
    slow.end.resolve('done');
    await loading;
    expect([during, callLive()]).toEqual([[], ['listener', 'pointcut']]);
  });

  it('its pointcuts reach its own objects', async () => {
    class Own {
      run() {}
    }
    const { load } = await liveApp();
    await load(
      moduleOf({
        imports: [AdvisorModule.forFeature({ pointcuts: [{ advice: Mark, classes: [Own] }] })],
        providers: [Own, { provide: 'eager', inject: [Own], useFactory: (own) => own.run() }],
      }),
    );
    expect(events).toEqual(['Own#run']);
  });

  it('live singletons and request-scoped providers do not wait for the advice that it brings', async () => {
    const { app, Advised, PerRequest, load } = await liveApp();
    const Late = adviceWith({ before: () => events.push('late') });
    const slow = slowProvider();
    const loading = load(
      moduleOf({
        imports: [
          AdvisorModule.forFeature({ pointcuts: [{ advice: Late, classes: [Advised, PerRequest] }] }),
        ],
        providers: [slow.provider, { provide: Late, inject: ['slow'], useFactory: () => new Late() }],
      }),
    );
    await slow.started;
    const early = await app.resolve(PerRequest);
    expect(eventsOf(() => (app.get(Advised).run(), early.run()))).toEqual(['Advised#run', 'PerRequest#run']);
    slow.end.resolve('done');
    await loading;
    const later = await app.resolve(PerRequest);
    expect(eventsOf(() => app.get(Advised).run())).toEqual(['Advised#run', 'late']);
    expect(eventsOf(() => later.run())).toEqual(['PerRequest#run', 'late']);
  });
});

describe('a lazy module without options or callbacks', () => {
  it('gives running advice a provider that it can do without', async () => {
    const Optional = adviceWith(
      { before: ({ injected: [helper] }) => void events.push(helper ?? 'none') },
      { inject: () => [{ token: 'helper', optional: true }] },
    );
    class Shop {
      @Advise(Optional) buy() {}
    }
    const app = await boot([Shop, Optional]);
    app.get(Shop).buy();
    await app
      .get(LazyModuleLoader)
      .load(() => moduleOf({ providers: [{ provide: 'helper', useValue: 'lazy' }] }));
    app.get(Shop).buy();
    expect(events).toEqual(['none', 'lazy']);
  });

  it.each([
    ['succeeds', []],
    ['fails', ['Store#save']],
  ])('takes a pointcut off what its advice injects only once it has loaded (it %s)', async (end, after) => {
    class Store {
      save() {}
    }
    class Saving {
      constructor(@Inject(Store) _store) {}
      before() {}
    }
    class Form {
      @Advise(Saving) submit() {}
    }
    const stores = moduleOf({ providers: [Store], exports: [Store] });
    Global()(stores);
    const options = { pointcuts: [{ advice: Mark, classes: [Store] }] };
    const app = await boot([Mark], { imports: [stores], options });
    const [store, slow] = [app.get(Store), slowProvider()];
    const lazy = moduleOf({ providers: [Form, Saving, slow.provider] });
    const outcome = Promise.allSettled([app.get(LazyModuleLoader).load(() => lazy)]);
    await slow.started;
    expect(eventsOf(() => store.save())).toEqual(['Store#save']);
    slow.end.resolve(end === 'fails' ? Promise.reject(new Error('boom')) : 'done');
    await outcome;
    expect(eventsOf(() => store.save())).toEqual(after);
  });
});

describe('a lazy module with a second copy of an advice that live classes use', () => {
  it.each(['succeeds', 'fails'])(
    'leaves them their own copy, during a load that %s and after it',
    async (end) => {
      const { app, Advised, PerRequest, load } = await liveApp();
      const callLive = async () => {
        const perRequest = await app.resolve(PerRequest);
        return eventsOf(() => (app.get(Advised).run(), perRequest.run()));
      };
      const slow = slowProvider();
      const copy = { provide: Mark, useValue: { before: () => void events.push('copy') } };
      const outcome = load(moduleOf({ providers: [copy, slow.provider] })).then(
        () => 'succeeds',
        () => 'fails',
      );
      await slow.started;
      expect(await callLive()).toEqual(['Advised#run', 'PerRequest#run']);
      slow.end.resolve(end === 'fails' ? Promise.reject(new Error('boom')) : 'done');
      expect(await outcome).toBe(end);
      expect(await callLive()).toEqual(['Advised#run', 'PerRequest#run']);
    },
  );

  it('gives the copy to its own classes', async () => {
    class Own {
      @Advise(Mark) run() {}
    }
    const { app, Advised, load } = await liveApp();
    const copy = { provide: Mark, useValue: { before: () => void events.push('copy') } };
    const lazy = await load(moduleOf({ providers: [copy, Own] }));
    expect(eventsOf(() => (lazy.get(Own).run(), app.get(Advised).run()))).toEqual(['Advised#run', 'copy']);
  });
});

describe('a lazy load that a factory of another lazy load awaits', () => {
  const loading = (module, use) => ({
    provide: 'result',
    inject: [LazyModuleLoader],
    useFactory: async (loader) => use(await loader.load(() => module)),
  });

  it.each([1, 2])('finds the advice of the outer load, %d deep', async (depth) => {
    class Inner {
      @Advise(Mark) run() {}
    }
    let provider = loading(moduleOf({ providers: [Inner] }), (inner) => inner.get(Inner).run());
    if (depth === 2) provider = loading(moduleOf({ providers: [provider] }), () => {});
    const slowAdvice = { provide: Mark, useFactory: () => sleep(10).then(() => new Mark()) };
    const app = await boot([]);
    await app.get(LazyModuleLoader).load(() => moduleOf({ providers: [provider, slowAdvice] }));
    expect(events).toEqual(['Inner#run']);
  });
});
