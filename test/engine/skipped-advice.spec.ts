import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { Advise, Advisor, Auditable, Before, SkipAdvice } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { OtelAdviceModule, Traceable } from 'nestjs-advisor/opentelemetry';
import { Measurable, PrometheusAdviceModule } from 'nestjs-advisor/prometheus';
import { ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { Registry } from 'prom-client';
import { boot, bootWith, events, Mark } from '../support/app.js';

const RUNNER_VARIABLES = ['JEST_WORKER_ID', 'VITEST', 'NODE_TEST_CONTEXT'];
const environment = { ...process.env };
let emitWarning;

beforeEach(() => {
  for (const name of RUNNER_VARIABLES) delete process.env[name];
  emitWarning = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
});

afterEach(() => {
  emitWarning.mockRestore();
  for (const name of RUNNER_VARIABLES) {
    if (environment[name] === undefined) delete process.env[name];
    else process.env[name] = environment[name];
  }
});

const warnings = (): string[] =>
  emitWarning.mock.calls
    .filter(([, options]) => options?.code === 'ADVISOR_ADVICE_SKIPPED')
    .map(([message]) => message);

function expectOneWarning(...parts: (string | RegExp)[]) {
  expect(warnings()).toHaveLength(1);
  for (const part of parts) expect(warnings()[0]).toMatch(part);
}

/** A class is warned of once in a process, so each test needs its own. */
function newShop() {
  class Shop {
    @Advise(Mark) buy() {
      return 'bought';
    }
    @Advise(Mark) sell() {}
  }
  return Shop;
}

describe('a method that runs without its declared advice', () => {
  it('names AdvisorModule when no app has it', async () => {
    class Bank {
      @Auditable() pay() {
        return 'paid';
      }
    }
    expect((await bootWith(Bank, [], { options: null })).it.pay()).toBe('paid');
    expectOneWarning('Bank#pay', 'AdvisorModule');
  });

  it.each([
    ['a provider', true],
    ['no provider', false],
  ])('names "classes" for an object made with new, whose class is %s', async (_, isProvided) => {
    const Shop = newShop();
    await boot(isProvided ? [Shop, Mark] : [Mark]);
    expect(new Shop().buy()).toBe('bought');
    expectOneWarning('Shop#buy', /\bnew\b/, 'classes');
  });

  it('names the constructor for a call from it', async () => {
    class Eager {
      constructor() {
        this.load();
      }
      @Advise(Mark) load() {}
    }
    await boot([Eager, Mark]);
    expectOneWarning('Eager#load', 'constructor');
  });

  it('names the missing receiver', async () => {
    const { buy } = (await bootWith(newShop(), [Mark])).it;
    expect(buy()).toBe('bought');
    expectOneWarning('Shop#buy', /receiver|\bthis\b/, /bind|arrow/);
  });

  it('names "classes" for a static method of a class that no app knows', async () => {
    class Tools {
      @Advise(Mark) static parse() {}
    }
    await boot([Mark]);
    Tools.parse();
    expectOneWarning(/Tools[#.]parse/, 'static', 'classes');
  });

  it('is warned of once for each class', async () => {
    class Depot {
      @Advise(Mark) store() {}
    }
    const Shop = newShop();
    await boot([Mark]);
    for (let round = 0; round < 3; round++) {
      new Shop().buy();
      new Shop().sell();
      new Depot().store();
    }
    expect(warnings()).toEqual([expect.stringContaining('Shop#buy'), expect.stringContaining('Depot#store')]);
  });

  it('is warned of for class-wide advice, unless the method skips it', async () => {
    @Advise(Mark)
    class Shop {
      @SkipAdvice() browse() {}
      buy() {}
    }
    await boot([Mark]);
    new Shop().browse();
    expect(warnings()).toEqual([]);
    new Shop().buy();
    expectOneWarning('Shop#buy', 'classes');
  });

  it("is warned of for a pointcut's advice on a new copy of a matched class", async () => {
    class Shop {
      browse() {}
      buy() {}
    }
    await boot([Shop, Mark], {
      options: { pointcuts: [{ advice: Mark, classes: [Shop], methods: ['buy'] }] },
    });
    new Shop().browse();
    expect(warnings()).toEqual([]);
    new Shop().buy();
    expectOneWarning('Shop#buy', 'classes');
  });
});

describe('there is no warning', () => {
  it('when the advice runs', async () => {
    const [Provided, Listed] = [newShop(), newShop()];
    (await bootWith(Provided, [Mark], { options: { classes: [Listed] } })).it.buy();
    new Listed().buy();
    expect([events, warnings()]).toEqual([['Shop#buy', 'Shop#buy'], []]);
  });

  it('for a call from the constructor of a class that only a pointcut matches', async () => {
    class Eager {
      constructor() {
        this.load();
      }
      load() {}
    }
    const app = await boot([Eager, Mark], { options: { pointcuts: [{ advice: Mark, classes: [Eager] }] } });
    app.get(Eager).load();
    expect([events, warnings()]).toEqual([['Eager#load'], []]);
  });

  it.each([[true], [[Mark]]])('for advice that "disable" switches off (%#)', async (disable) => {
    const [Provided, Listed] = [newShop(), newShop()];
    (await bootWith(Provided, [Mark], { options: { disable, classes: [Listed] } })).it.buy();
    new Listed().buy();
    expect([events, warnings()]).toEqual([[], []]);
  });

  it('for a method that has only callbacks', async () => {
    class Shop {
      buy() {}
      sell() {}
    }
    class Listener {
      @Before(Shop, 'buy') hear() {}
    }
    const app = await boot([Shop, Listener]);
    app.get(Advisor).before(app.get(Shop), 'sell', () => {});
    const { buy } = app.get(Shop);
    buy();
    new Shop().sell();
    await app.close();
    new Shop().buy();
    expect(warnings()).toEqual([]);
  });

  it("after close, for the app's own objects and for the classes of its pointcuts", async () => {
    const Shop = newShop();
    class Order {
      pay() {}
    }
    const options = { classes: [Order], pointcuts: [{ advice: Mark, classes: [Order] }] };
    const { app, it: shop } = await bootWith(Shop, [Mark], { options });
    await app.close();
    shop.buy();
    new Order().pay();
    await boot([]);
    new Order().pay();
    expect([events, warnings()]).toEqual([['Shop#buy'], []]);
  });

  it.each(RUNNER_VARIABLES)('while %s is set', (name) => {
    const Shop = newShop();
    process.env[name] = '1';
    expect(new Shop().buy()).toBe('bought');
    expect(warnings()).toEqual([]);
    delete process.env[name];
    new Shop().buy();
    expectOneWarning('Shop#buy');
  });
});

describe.each<[string, any, () => MethodDecorator, () => object]>([
  ['CacheAdviceModule', CacheAdviceModule, () => Cacheable(), () => ({})],
  ['OtelAdviceModule', OtelAdviceModule, () => Traceable(), () => ({})],
  [
    'PrometheusAdviceModule',
    PrometheusAdviceModule,
    () => Measurable(),
    () => ({ registry: new Registry() }),
  ],
  ['ResilienceAdviceModule', ResilienceAdviceModule, () => ConcurrencyLimit(), () => ({})],
])('%s', (name, module, Advised, options) => {
  it.each([
    ['forRoot', () => module.forRoot(options())],
    ['forRootAsync', () => module.forRootAsync({ useFactory: options })],
  ])('works through %s without AdvisorModule', async (_, imported) => {
    class Shop {
      @Advised() async buy() {
        return 'bought';
      }
    }
    const { app, it: shop } = await bootWith(Shop, [], { options: null, imports: [imported()] });
    expect(await shop.buy()).toBe('bought');
    expect(app.get(Advisor).describe(Shop)).toMatchObject([{ methodName: 'buy' }]);
    expect(warnings()).toEqual([]);
  });

  it.each([
    ['with', {}],
    ['without', null],
  ])('names its forRoot() when it is imported bare, %s AdvisorModule', async (_, options) => {
    await expect(boot([], { options, imports: [module] })).rejects.toThrow(`${name}.forRoot()`);
  });
});
