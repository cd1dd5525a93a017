// Apps under the instrument of @nestjs/observe. Its module is never imported, so no agent starts.
import { bootAndReport, get, logged, moduleOf } from './support.js';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Get, Injectable, Scope } from '@nestjs/common';
import { createObserveModule } from '@nestjs/observe';
import {
  Advise,
  Advisor,
  AdvisorModule,
  Auditable,
  AuditSink,
  Loggable,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { CircuitBreaker, ResilienceAdviceModule } from 'nestjs-advisor/resilience';

const [name, mode] = process.argv.slice(2);
const { ObserveInstrument, ObserveModule } = createObserveModule();

function boot(metadata, use = (_app) => undefined) {
  const root = moduleOf({ imports: [AdvisorModule.forRoot()], ...metadata });
  const options = mode === 'observed' ? { instrument: ObserveInstrument } : {};
  return bootAndReport(root, async (app) => ({ seen: await use(app) }), options);
}

@Injectable()
class Tag {
  readonly #word = 'tag';

  around(call) {
    return `${this.#word}(${call.proceed()})`;
  }
}

/** Providers of each kind, each with a class of its own, whose `run` has the decorator. */
function providersWith(Decorator) {
  const fresh = () => {
    class Service {
      @Decorator
      run() {
        return 'ran';
      }
    }
    return Service;
  };
  class PrivateService {
    readonly #result = 'ran';

    @Decorator
    run() {
      return this.#result;
    }
  }
  class FrozenService extends fresh() {
    constructor() {
      super();
      Object.freeze(this);
    }
  }
  const providers = [
    { provide: 'class', useClass: fresh() },
    { provide: 'factory', useFactory: () => new (fresh())() },
    { provide: 'value', useValue: new (fresh())() },
    { provide: 'frozen', useClass: FrozenService },
    { provide: 'private', useClass: PrivateService },
  ];
  return { providers, fresh };
}

async function runEach(app, providers) {
  const seen = {};
  for (const { provide } of providers) seen[provide] = (await app.resolve(provide)).run();
  return seen;
}

function bootWithFaulty(advice, ...providers) {
  class Faulty {
    @Advise(advice)
    run(): string {
      return 'ran';
    }
  }
  return boot({ providers: [Faulty, ...providers] });
}

/** Does what the agent does for a request, and lists the spans that the package then starts. */
function traceRequests(spans) {
  const providers = Reflect.getMetadata('providers', ObserveModule);
  const storage = providers.find(({ provide }) => provide === AsyncLocalStorage).useValue;
  const { prototype } = providers.find(({ provide }) => provide?.name === 'OperationTraceRegistry').provide;
  const startSpan = prototype.internalStartTraceStep;
  prototype.internalStartTraceStep = function (traceId, className, methodName, callerId) {
    if (!this.hasTrace(traceId)) this.startTrace(traceId, {});
    spans.push(`${className}#${methodName}`);
    return startSpan.call(this, traceId, className, methodName, callerId);
  };
  return (_request, _response, next) => storage.run(new Map([['traceId', 'one']]), next);
}

const APPS = {
  decorators() {
    const { providers: common, fresh } = providersWith(Advise(Tag));
    class SelfCaller {
      run() {
        return this.inner();
      }

      @Advise(Tag)
      inner() {
        return 'ran';
      }
    }
    const providers = [
      ...common,
      { provide: 'transient', useClass: fresh(), scope: Scope.TRANSIENT },
      { provide: 'request', useClass: fresh(), scope: Scope.REQUEST },
      { provide: 'selfCall', useClass: SelfCaller },
    ];
    return boot({ providers: [Tag, ...providers] }, (app) => runEach(app, providers));
  },

  pointcut() {
    const { providers } = providersWith(() => {});
    const pointcuts = [{ advice: Tag, classes: /Service$/, methods: ['run'] }];
    const imports = [AdvisorModule.forRootAsync({ useFactory: () => sleep(10, { pointcuts }) })];
    return boot({ imports, providers: [Tag, ...providers] }, (app) => runEach(app, providers));
  },

  callback() {
    class Plain {
      run() {}

      runIndirectly() {
        this.run();
      }
    }
    return boot({ providers: [Plain, { provide: 'other', useClass: Plain }] }, (app) => {
      const calls = [];
      const handle = app.get(Advisor).before(app.get(Plain), 'run', (call) => calls.push(call.methodName));
      app.get(Plain).run();
      app.get(Plain).runIndirectly();
      app.get('other').run();
      handle.remove();
      app.get(Plain).run();
      return calls;
    });
  },

  'shared value'() {
    class Shared {
      run() {
        return 'ran';
      }
    }
    const useValue = new Shared();
    const [first, second] = ['first', 'second'].map((provide) =>
      moduleOf({ providers: [{ provide, useValue }] }),
    );
    const imports = [
      AdvisorModule.forRoot({ pointcuts: [{ advice: Tag, modules: [second] }] }),
      first,
      second,
    ];
    return boot({ imports, providers: [Tag] }, (app) =>
      runEach(app, [{ provide: 'first' }, { provide: 'second' }]),
    );
  },

  describe() {
    class Decorated {
      @Advise(Tag)
      run() {}
    }
    class FromFactory {
      @Advise(Tag)
      run() {}
    }
    return boot(
      { providers: [Tag, Decorated, { provide: 'factory', useFactory: () => new FromFactory() }] },
      (app) => {
        const lines = (...target) =>
          app
            .get(Advisor)
            .describe(...target)
            .map((one) => `${one.className}#${one.methodName}: ${one.advice.map(({ name }) => name)}`);
        return {
          app: lines().filter((line) => line.startsWith('Decorated')),
          class: lines(Decorated),
          instance: lines(app.get(Decorated)),
          factory: lines(app.get('factory')),
        };
      },
    );
  },

  'async before'() {
    class Waits {
      async before() {}
    }
    return bootWithFaulty(Waits, Waits);
  },

  'missing advice'() {
    class Missing {
      before() {}
    }
    return bootWithFaulty(Missing);
  },

  trace() {
    const [spans, records] = [[], []];

    @Injectable()
    class Exchange {
      asked = 0;

      ask() {
        if (++this.asked === 1) throw new Error('flaky');
        return this.asked;
      }
    }

    @Injectable()
    class Rates {
      constructor(private readonly exchange: Exchange) {}

      @Loggable()
      @Auditable()
      @Cacheable()
      @CircuitBreaker()
      @Retryable({ delayMs: 1 })
      @TimeLimited({ ms: 10_000 })
      async latest() {
        return this.exchange.ask();
      }
    }

    @Controller()
    class Routes {
      constructor(private readonly rates: Rates) {}

      @Get()
      async get() {
        return `${await this.rates.latest()} ${await this.rates.latest()}`;
      }
    }

    const tracing = moduleOf({});
    tracing.prototype.configure = (consumer) => consumer.apply(traceRequests(spans)).forRoutes(Routes);
    const metadata = {
      imports: [
        tracing,
        AdvisorModule.forRoot(),
        CacheAdviceModule.forRoot(),
        ResilienceAdviceModule.forRoot(),
      ],
      controllers: [Routes],
      providers: [
        Exchange,
        Rates,
        { provide: AuditSink, useValue: { write: (record) => records.push(record) } },
      ],
    };
    return boot(metadata, async (app) => ({
      body: await get(app, '/'),
      audited: records.length,
      logged: logged.length,
      spans,
    }));
  },
};

void APPS[name]();
