import { describe, expect, it, jest } from '@jest/globals';
import { Inject, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Advisor, After, Before, NonExistingMethodError } from 'nestjs-advisor';
import { boot, events, Mark, rejectionOf } from '../support/app.js';

class Concrete {
  send() {}
}
abstract class Abstract {
  abstract send(): unknown;
}
class Ses {
  send() {
    return 'sent';
  }
}
class Arrow {
  send = () => 'sent';
}

function listenerOn(token, method = 'send') {
  class Listener {
    @After(token, method) hear() {
      events.push('heard');
    }
  }
  return Listener;
}

function moduleWith(...providers) {
  @Module({ providers })
  class Feature {}
  return Feature;
}

/** What one call sets off. */
function eventsOf(mailer) {
  mailer.send();
  return events.splice(0);
}

const hear = () => events.push('heard');
const listed = (advisor, target?) =>
  advisor.describe(target).map((one) => `${one.className}#${one.methodName}: ${one.advice.length}`);

describe.each<[string, any]>([
  ['a class that is only implemented', Concrete],
  ['an abstract class', Abstract],
  ['a string', 'MAILER'],
  ['a symbol', Symbol('mailer')],
])('a callback on %s', (_, token) => {
  describe.each<[string, () => object]>([
    ['useClass', () => ({ useClass: Ses })],
    ['a class with an arrow function', () => ({ useClass: Arrow })],
    ['useValue', () => ({ useValue: new Ses() })],
    ['an object literal', () => ({ useValue: { send() {} } })],
    ['useFactory', () => ({ useFactory: async () => new Ses() })],
    ['useExisting', () => ({ useExisting: 'real' })],
    ['a factory that passes a provider on', () => ({ useFactory: (real) => real, inject: ['real'] })],
    ['a request-scoped class', () => ({ useClass: Ses, scope: Scope.REQUEST })],
    ['a request-scoped factory', () => ({ useFactory: () => ({ send() {} }), scope: Scope.REQUEST })],
    ['a transient class', () => ({ useClass: Ses, scope: Scope.TRANSIENT })],
    ['a transient factory', () => ({ useFactory: () => new Ses(), scope: Scope.TRANSIENT })],
  ])('with %s', (_, how) => {
    class User {
      constructor(@Inject(token) readonly mailer) {}
    }
    const providers = () => [Ses, { provide: 'real', useClass: Ses }, { provide: token, ...how() }, User];

    it('runs once from a decorator, and not for the same class under another token', async () => {
      const app = await boot([...providers(), listenerOn(token)]);
      expect(eventsOf((await app.resolve(User)).mailer)).toEqual(['heard']);
      expect(eventsOf(await app.resolve(token))).toEqual(['heard']);
      expect([eventsOf(app.get(Ses)), eventsOf(new Ses()), app.logs.at('warn')]).toEqual([[], [], []]);
    });

    it('is added and removed on a running app', async () => {
      const { send } = Ses.prototype;
      const app = await boot(providers());
      const advisor = app.get(Advisor) as any;
      for (const remove of [(handle) => handle.remove(), () => advisor.removeAllCallbacks(token)]) {
        const handle = advisor.after(token, 'send', hear);
        const { mailer } = await app.resolve(User);
        expect(eventsOf(mailer)).toEqual(['heard']);
        remove(handle);
        expect([eventsOf(mailer), eventsOf(await app.resolve(token))]).toEqual([[], []]);
        expect([advisor.describe(), Ses.prototype.send]).toEqual([[], send]);
      }
    });
  });

  it('reaches each module that provides it, lazy ones too', async () => {
    const [first, second, lazy] = [
      { useClass: Ses },
      { useValue: new Ses() },
      { useClass: class extends Ses {} },
    ].map((how) => moduleWith({ provide: token, ...how }));
    const app = await boot([listenerOn(token)], { imports: [first, second] });
    const loaded = await app.get(LazyModuleLoader).load(() => lazy);
    for (const module of [app.select(first), app.select(second), loaded]) {
      expect(eventsOf(module.get(token, { strict: true }))).toEqual(['heard']);
    }
  });

  it('may come in a lazy module with its provider', async () => {
    const lazy = moduleWith({ provide: token, useFactory: () => new Ses() }, listenerOn(token));
    const loaded = await (await boot([])).get(LazyModuleLoader).load(() => lazy);
    expect(eventsOf(loaded.get(token))).toEqual(['heard']);
  });

  it('runs on the mock of overrideProvider, which stays a mock, and warns of a partial one', async () => {
    const start = (mock) =>
      boot([{ provide: token, useClass: Ses }, listenerOn(token)], {
        customise: (builder) => builder.overrideProvider(token).useValue(mock),
      });
    const mock = { send: jest.fn() };
    expect(eventsOf((await start(mock)).get(token))).toEqual(['heard']);
    expect(mock.send).toHaveBeenCalledTimes(1);
    expect((await start({})).logs.at('warn')).toEqual([
      expect.stringMatching(/Listener#hear will not run on .*#send: .* has no such method/),
    ]);
  });

  it('is described on what is provided', async () => {
    const app = await boot([Ses, { provide: token, useClass: Ses }, listenerOn(token)]);
    const advisor = app.get(Advisor);
    for (const target of [token, undefined]) expect(listed(advisor, target)).toContain('Ses#send: 1');
    expect([listed(advisor, app.get(token)), listed(advisor, app.get(Ses))]).toEqual([['Ses#send: 1'], []]);
  });

  it('refuses a method that the provided class lacks', async () => {
    const error = await rejectionOf(boot([{ provide: token, useClass: Ses }, listenerOn(token, 'sned')]));
    expect(error).toBeInstanceOf(NonExistingMethodError);
    expect(error.message).toMatch(/Listener#hear cannot go on Ses#sned.*send/);
  });
});

describe('a callback on a token', () => {
  class Inherits extends Concrete {}
  class Replaces extends Concrete {
    override send() {}
  }
  class CallsSuper extends Concrete {
    override send() {
      super.send();
    }
  }
  class Binds extends Concrete {
    override send = Concrete.prototype.send.bind(this);
  }

  it.each([Concrete, Inherits, Replaces, CallsSuper, Binds])(
    'that is a class runs once for %p',
    async (type) => {
      for (const how of [{ useClass: type }, { useFactory: () => new type() }]) {
        const app = await boot([listenerOn(Concrete), { provide: Concrete, ...how }]);
        expect([eventsOf(app.get(Concrete)), eventsOf(new Concrete())]).toEqual([['heard'], ['heard']]);
        await app.close();
      }
    },
  );

  it('keeps its place among the callbacks that were added later', async () => {
    const app = await boot([{ provide: 'MAILER', useFactory: () => new Ses(), scope: Scope.REQUEST }]);
    app.get(Advisor).before('MAILER', 'send', () => events.push('first'));
    app.get(Advisor).before(Ses, 'send', () => events.push('second'));
    expect(eventsOf(await app.resolve('MAILER'))).toEqual(['first', 'second']);
  });

  it("may be an advice, and outlasts removeAllCallbacks on the provider's class", async () => {
    const app = await boot([Mark, { provide: 'MAILER', useClass: Ses }]);
    app.get(Advisor).advise('MAILER', 'send', Mark);
    app.get(Advisor).removeAllCallbacks(Ses);
    expect(eventsOf(app.get('MAILER'))).toEqual(['Ses#send']);
  });

  it('fails the bootstrap if nothing provides the token, or the method cannot wait', async () => {
    class Waits {
      @Before('MAILER', 'send') async check() {}
    }
    expect((await rejectionOf(boot([Waits]))).message).toMatch(
      /Waits#check cannot go on MAILER: no module provides/,
    );
    for (const how of [{ useClass: Ses }, { useValue: new Ses() }]) {
      const error = await rejectionOf(boot([Waits, { provide: 'MAILER', ...how }]));
      expect(error.message).toMatch(/Ses#send has an asynchronous/);
    }
  });

  it('may wait before the plain mock of an async method', async () => {
    class Mailer {
      async send() {}
    }
    class Waits {
      @Before(Mailer, 'send') async check() {
        events.push(await Promise.resolve('checked'));
      }
    }
    const app = await boot([Waits, { provide: Mailer, useValue: { send: () => events.push('sent') } }]);
    await app.get(Mailer).send();
    expect(events).toEqual(['checked', 'sent']);
  });

  it('runs once on an object that its factory has called already', async () => {
    const useFactory = () => {
      const mailer = new CallsSuper();
      eventsOf(mailer);
      return mailer;
    };
    const app = await boot([listenerOn(Concrete), { provide: Concrete, useFactory, scope: Scope.REQUEST }]);
    expect(eventsOf(await app.resolve(Concrete))).toEqual(['heard']);
  });

  it('is refused on a frozen value, and leaves a value as it was when the app closes', async () => {
    const start = (useValue) => boot([listenerOn('MAILER'), { provide: 'MAILER', useValue }]);
    expect((await rejectionOf(start(Object.freeze({ send() {} })))).message).toMatch(
      /#send .* frozen object/,
    );
    const mailer = new Ses();
    await (await start(mailer)).close();
    expect([eventsOf(mailer), Object.hasOwn(mailer, 'send')]).toEqual([[], false]);
  });
});
