import { describe, expect, it } from '@jest/globals';
import { Inject, Injectable, Module, Scope } from '@nestjs/common';
import { AdviceResolutionError, AdviceUsageError, Advise, AdvisorModule } from 'nestjs-advisor';
import {
  adviceWith,
  boot,
  bootWith,
  compile,
  events,
  fail,
  Mark,
  rejectionOf,
  thrownBy,
  Trace,
} from '../support/app.js';

class Service {
  @Advise(Mark) run() {
    return 'ran';
  }
}
const saying = (word) => ({ before: () => void events.push(word) });
const moduleOf = (name, metadata) => {
  const type = { [name]: class {} }[name];
  Module(metadata)(type);
  return type;
};

describe('advice comes from the container', () => {
  class Other {
    before = saying('it').before;
  }

  it.each([
    ['useClass', [{ provide: Mark, useClass: Other }]],
    ['useValue', [{ provide: Mark, useValue: saying('it') }]],
    ['useFactory', [{ provide: Mark, useFactory: async () => saying('it') }]],
    ['useExisting', [Other, { provide: Mark, useExisting: Other }]],
  ])('by %s', async (_, providers) => {
    (await bootWith(Service, providers)).it.run();
    expect(events).toEqual(['it']);
  });

  it('by overrideProvider', async () => {
    const customise = (builder) => builder.overrideProvider(Mark).useValue(saying('fake'));
    (await bootWith(Service, [Mark], { customise })).it.run();
    expect(events).toEqual(['fake']);
  });

  it("as the class's module sees it, or else as the only one", async () => {
    const providing = (word, rest) =>
      moduleOf(word, { providers: [{ provide: Mark, useValue: saying(word) }], ...rest });
    const relay = providing('visible', { exports: [Mark] });
    const imports = [providing('hidden', {}), moduleOf('Relay', { imports: [relay], exports: [relay] })];
    (await bootWith(Service, [], { imports })).it.run();
    (await bootWith(Service, [], { imports: [providing('only', {})] })).it.run();
    expect(events).toEqual(['visible', 'only']);
  });

  it('once for each advised provider, if it is transient', async () => {
    let made = 0;
    @Injectable({ scope: Scope.TRANSIENT })
    class Counted {
      id = ++made;
      constructor(@Inject('word') readonly word) {}
      around() {
        return this.word + this.id;
      }
    }
    class One {
      @Advise(Counted) static make() {}
      @Advise(Counted) run() {}
    }
    class Two extends One {}
    const app = await compile([One, Two, Counted, { provide: 'word', useFactory: async () => 'n' }]);
    const results = [app.get(One).run(), app.get(One).run(), app.get(Two).run(), One.make()];
    expect(new Set(results).size).toBe(3);
    expect(results.join()).toMatch(/^(n\d,?){4}$/);
  });
});

describe('the bootstrap', () => {
  it('fails with every fault in one message', async () => {
    class Missing {}
    class Hookless {}
    @Injectable({ scope: Scope.REQUEST })
    class Scoped {}
    class Shop {
      @Advise(Missing) a() {}
      @Advise(Mark) b() {}
      @Advise(Hookless) c() {}
      @Advise(Scoped) d() {}
    }
    const imports = ['Left', 'Right'].map((name) => moduleOf(name, { providers: [Mark] }));
    const error = await rejectionOf(boot([Shop, Hookless, Scoped], { imports }));
    expect(error).toBeInstanceOf(AdviceResolutionError);
    expect(error.message).toMatch(/Missing on Shop#a.*no module provides Missing. Add it/);
    expect(error.message).toMatch(/Mark on Shop#b.*ambiguous: Left and Right/);
    expect(error.message).toMatch(/Hookless on Shop#c.*has no hook/);
    expect(error.message).toMatch(/Scoped on Shop#d.*has no hook/);
  });

  it.each([
    ['throws', () => fail(new RangeError('too big')), /Custom on Shop#buy.*RangeError: too big/],
    ['is async', async () => {}, /Custom on Shop#buy.*Make it synchronous/],
  ])('fails, naming the method, if prepare %s', async (_, prepare, message) => {
    const Picky = adviceWith({ prepare });
    class Shop {
      @Advise(Picky) buy() {}
    }
    for (const scope of [Scope.DEFAULT, Scope.REQUEST]) {
      const error = await rejectionOf(boot([Shop, { provide: Picky, useClass: Picky, scope }]));
      expect(error).toBeInstanceOf(AdviceUsageError);
      expect(error.message).toMatch(message);
    }
  });

  it('prepares at the first call if that is sooner, and never again', async () => {
    const Once = adviceWith({ prepare: () => events.push('prepared'), before() {} });
    class Shop {
      @Advise(Once) buy() {}
    }
    const app = await compile([Shop, Once]);
    app.get(Shop).buy();
    expect(events).toEqual(['prepared']);
    await app.init();
    await boot([]);
    app.get(Shop).buy();
    expect(events).toEqual(['prepared']);
  });

  it.each([
    [{ callbackErrors: 'ignore' }, /"callbackErrors" must be one of 'throw', 'log'/],
    [{ disabel: true }, /Did you mean "disable"/],
    [{ classes: [undefined] }, /"classes" must be a list/],
  ])('refuses the options %j', (options: any, message) => {
    expect(() => AdvisorModule.forRoot(options)).toThrow(message);
  });
});

describe('disable', () => {
  class Both {
    @Advise(Mark) @Advise(Trace) run() {}
  }

  it('switches off the advice listed, which then needs no provider', async () => {
    (await bootWith(Both, [Mark], { options: { disable: [Trace] } })).it.run();
    expect(events).toEqual(['Both#run']);
  });

  it('switches off everything, from forRootAsync too', async () => {
    const imports = [AdvisorModule.forRootAsync({ useFactory: async () => ({ disable: true }) })];
    (await bootWith(Both, [], { options: null, imports })).it.run();
    expect(events).toEqual([]);
  });
});

it('forRootAsync takes a class that creates the options, and wants exactly one source', async () => {
  class Options {
    async create() {
      return { disable: true };
    }
  }
  const existing = {
    imports: [moduleOf('Config', { providers: [Options], exports: [Options] })],
    useExisting: Options,
  };
  for (const source of [{ useClass: Options }, existing]) {
    const { it: service } = await bootWith(Service, [], {
      options: null,
      imports: [AdvisorModule.forRootAsync(source)],
    });
    expect(service.run()).toBe('ran');
  }
  expect(() => AdvisorModule.forRootAsync({})).toThrow(/Give one of "useFactory"/);
});

describe('an object that no app serves', () => {
  it('runs the plain method, whether or not an app has the class', async () => {
    await boot([Service, Mark]);
    const { run } = new Service();
    expect([new Service().run(), run()]).toEqual(['ran', 'ran']);
    expect(events).toEqual([]);
  });

  it('fails if the advice is required', async () => {
    const Guard = adviceWith({ before() {} }, { required: true });
    class Base {
      @Advise(Mark) shared() {
        return 'plain';
      }
      @Advise(Guard) async pay() {}
    }
    @Advise(Guard)
    class Vault extends Base {}
    const error = thrownBy(() => new Vault().shared());
    expect(error).toBeInstanceOf(AdviceResolutionError);
    expect(error.message).toMatch(/Custom is required on Vault#shared.*"classes"/);
    await expect(new Base().pay()).rejects.toThrow(AdviceResolutionError);
    expect(new Base().shared()).toBe('plain');
    expect((await bootWith(Vault, [Guard, Mark])).it.shared()).toBe('plain');
  });
});
