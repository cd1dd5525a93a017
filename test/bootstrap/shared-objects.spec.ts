import { describe, expect, it } from '@jest/globals';
import { Inject, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Advise, Before } from 'nestjs-advisor';
import { boot, events, fail, Mark, rejectionOf, sleep } from '../support/app.js';

class Mailer {
  send() {}
}

class Client {
  @Advise(Mark) run() {}
}

function moduleOf(providers, imports: any[] = []) {
  @Module({ providers, imports })
  class Feature {}
  return Feature;
}

const slowly = (more = {}) => ({
  provide: Mark,
  useFactory: () => sleep(20).then(() => new Mark()),
  ...more,
});

describe.each<[string, (provide: string, object: object) => any]>([
  ['values', (provide, object) => ({ provide, useValue: object })],
  ['factories', (provide, object) => ({ provide, useFactory: () => object })],
])('one object that two %s give', (_, giving) => {
  const twice = (object) => ['first', 'second'].map((token) => giving(token, object));

  describe.each(['first', 'second'])('injected as the %s', (token) => {
    it.each([Scope.DEFAULT, Scope.TRANSIENT])('waits for its advice, of scope %d', async (scope) => {
      const caller = { provide: 'caller', inject: [token], useFactory: (client) => client.run() };
      await boot([...twice(new Client()), slowly({ scope }), caller]);
      expect(events).toEqual(['Client#run']);
    });

    it('may be what its own advice depends on', async () => {
      (await boot([...twice(new Client()), slowly({ inject: [token] })])).get(token).run();
      expect(events).toEqual(['Client#run']);
    });

    it('is left alone by the pointcut of an advice that depends on it', async () => {
      class Notifier {
        constructor(@Inject(token) private readonly mailer) {}
        before(call) {
          events.push(call.methodName);
          this.mailer.send();
        }
      }
      class Shop {
        sell() {}
      }
      const pointcuts = [{ advice: Notifier, classes: /Mailer|Shop/ }];
      (await boot([...twice(new Mailer()), Notifier, Shop], { options: { pointcuts } })).get(Shop).sell();
      expect(events).toEqual(['sell']);
    });
  });

  it.each(['before', 'after'])(
    'keeps its advice and callbacks if the first of two lazy loads fails %s the second ends',
    async (order) => {
      class Watcher extends Client {
        @Before(Mailer, 'send') note() {
          events.push('noted');
        }
      }
      const app = await boot([Mailer, Mark]);
      const [first, second] = twice(new Watcher());
      const after = (ms, end) => ({ provide: 'last', useFactory: () => sleep(ms).then(end) });
      const load = (providers) => app.get(LazyModuleLoader).load(() => moduleOf(providers));
      const failing = rejectionOf(load([first, after(40, () => fail())]));
      await sleep(5);
      const ref = await load([second, after(order === 'before' ? 80 : 0, () => 'done')]);
      await failing;
      ref.get('second').run();
      app.get(Mailer).send();
      expect(events).toEqual(['Watcher#run', 'noted']);
    },
  );

  it("keeps a lazy module's pointcut, once, however often that module is loaded", async () => {
    const [first, second] = twice(new Mailer());
    const lazy = moduleOf([second]);
    const app = await boot([first, Mark], { options: { pointcuts: [{ advice: Mark, modules: [lazy] }] } });
    for (let loads = 0; loads < 3; loads++) await app.get(LazyModuleLoader).load(() => lazy);
    app.get('first').send();
    expect(events).toEqual(['Mailer#send']);
  });

  it('gets the pointcuts of both modules, each once', async () => {
    const modules = twice(new Mailer()).map((provider) => moduleOf([provider]));
    const pointcuts = [
      { advice: Mark, options: { as: 'first' }, modules: [modules[0]] },
      { advice: Mark, options: { as: 'second' }, modules: [modules[1]] },
      { advice: Mark, options: { as: 'both' }, modules },
    ];
    const app = await boot([Mark], { imports: modules, options: { pointcuts } });
    app.get('second').send();
    expect([events, app.logs.at('warn')]).toEqual([['first', 'second', 'both'], []]);
  });

  it.each([
    ['succeeds', () => 'done', ['Mailer#send']],
    ['fails', () => fail(), []],
  ])(
    'gets the pointcut on a lazy module only if its load does not fail (it %s)',
    async (_, end, expected) => {
      const [first, second] = twice(new Mailer());
      const lazy = moduleOf([second, { provide: 'last', useFactory: () => sleep(10).then(end) }]);
      const app = await boot([first, Mark], { options: { pointcuts: [{ advice: Mark, modules: [lazy] }] } });
      app.get('first').send();
      await Promise.allSettled([app.get(LazyModuleLoader).load(() => lazy)]);
      app.get('first').send();
      expect(events).toEqual(expected);
    },
  );
});

it('a factory that passes on what it injects does not bring it into its module', async () => {
  @Module({ providers: [Mailer], exports: [Mailer] })
  class MailModule {}
  const passing = moduleOf([{ provide: 'mailer', inject: [Mailer], useFactory: (one) => one }], [MailModule]);
  const pointcuts = [
    { advice: Mark, options: { as: 'passing' }, modules: [passing] },
    { advice: Mark, options: { as: 'making' }, modules: [MailModule] },
  ];
  (await boot([Mark], { imports: [passing], options: { pointcuts } })).get('mailer').send();
  expect(events).toEqual(['making']);
});
