import { describe, expect, it, jest } from '@jest/globals';
import { Global, Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Advise, AdvisorModule, Loggable } from 'nestjs-advisor';
import { boot, bootWith, closeLater, compile, events, Mark, sleep } from '../support/app.js';

class Service {
  bound = this.run.bind(this);
  @Advise(Mark) static make() {}
  @Advise(Mark) run() {
    return 'ran';
  }
}
const markSaying = (word) => ({ provide: Mark, useValue: { before: () => void events.push(word) } });

describe('advice runs', () => {
  it('after compile with no init, and through a reference bound in the constructor', async () => {
    const service = (await compile([Service, Mark])).get(Service);
    service.run();
    service.bound();
    Service.make();
    expect(events).toEqual(['Service#run', 'Service#run', 'Service#make']);
  });

  it.each(['first', 'last'])('in every lifecycle hook, with the module imported %s', async (position) => {
    const hooks = [
      'onModuleInit',
      'onApplicationBootstrap',
      'onModuleDestroy',
      'beforeApplicationShutdown',
      'onApplicationShutdown',
    ];
    class Hooked {
      constructor(@Inject(Service) service) {
        for (const hook of hooks) this[hook] = () => (service.run(), Service.make());
      }
    }
    @Global()
    @Module({ providers: [Service, Mark, Hooked], exports: [Service] })
    class Deep {}
    const imports = [AdvisorModule.forRoot(), Deep];
    const app = await boot([Hooked], {
      options: null,
      imports: position === 'first' ? imports : imports.reverse(),
    });
    await app.close();
    expect(events).toEqual(Array(10).fill(['Service#run', 'Service#make']).flat());
  });

  it('in a standalone application context', async () => {
    @Module({ imports: [AdvisorModule.forRoot()], providers: [Service, Mark] })
    class Root {}
    closeLater(await NestFactory.createApplicationContext(Root, { logger: false }))
      .get(Service)
      .run();
    expect(events).toEqual(['Service#run']);
  });

  it("in forRootAsync's own factory, and with its options for everyone else", async () => {
    class Config {
      @Loggable() read() {
        return { loggable: { level: 'debug' as const } };
      }
    }
    class Shop {
      @Loggable() buy() {}
    }
    @Module({ providers: [Config], exports: [Config] })
    class ConfigModule {}
    const useFactory = async (config) => (await sleep(10), config.read());
    const imports = [AdvisorModule.forRootAsync({ imports: [ConfigModule], inject: [Config], useFactory })];
    const eager = { provide: 'eager', inject: [Shop], useFactory: (shop) => shop.buy() };
    const app = await boot([eager, Shop], { options: null, imports });
    app.get(Config).read();
    expect(app.logs.at('log').filter((line) => line.startsWith('Called'))).toEqual(['Called: Config#read()']);
    expect(app.logs.at('debug')).toEqual(['Called: Shop#buy()', 'Called: Config#read()']);
  });

  it('once when forRoot is imported twice, with a warning if the two disagree', async () => {
    const pointcuts = [{ advice: Mark, options: { as: 'pointcut' }, classes: [Service] }];
    @Module({ imports: [AdvisorModule.forRoot({ pointcuts, callbackErrors: 'log' })] })
    class Feature {}
    const { it: service, logs } = await bootWith(Service, [Mark], {
      imports: [Feature],
      options: { pointcuts, callbackErrors: 'throw' },
    });
    service.run();
    expect(events).toEqual(['pointcut', 'Service#run']);
    expect(logs.at('warn')).toEqual([expect.stringContaining('two values for "callbackErrors"')]);
  });

  it('with useMocker, which is asked for nothing of ours', async () => {
    @Injectable()
    class Needy extends Service {
      constructor(@Inject('absent') readonly absent) {
        super();
      }
    }
    const mocker = jest.fn(() => ({}));
    (await bootWith(Needy, [Mark], { customise: (builder) => builder.useMocker(mocker) })).it.run();
    expect(events).toEqual(['Needy#run']);
    expect(mocker.mock.calls).toEqual([['absent']]);
  });

  it('under jest.spyOn, on the instance, the prototype or the advice', async () => {
    const { app, it: service } = await bootWith(Service, [Mark]);
    service.run();
    for (const [target, key] of [
      [service, 'run'],
      [Service.prototype, 'run'],
      [app.get(Mark), 'before'],
    ] as any) {
      const spy = jest.spyOn(target, key);
      expect(service.run()).toBe('ran');
      expect(spy).toHaveBeenCalledTimes(1);
      spy.mockRestore();
    }
    expect(events).toHaveLength(4);
  });
});

describe('two apps', () => {
  it('never share advice, before or after one closes', async () => {
    const [one, two] = await Promise.all(['one', 'two'].map((word) => boot([Service, markSaying(word)])));
    for (const app of [one, two, one]) app.get(Service).run();
    await two.close();
    one.get(Service).run();
    expect(events).toEqual(['one', 'two', 'one', 'one']);
  });

  it('leave statics, listed classes and shared values to the newest that is open', async () => {
    class Entity extends Service {}
    const shared = new Service();
    const start = (word) =>
      boot([Service, markSaying(word), { provide: 'shared', useValue: shared }], {
        options: { classes: [Entity] },
      });
    const callAll = () => (Service.make(), new Entity().run(), shared.run(), events.splice(0));
    const one = await start('one');
    expect(callAll()).toEqual(['one', 'one', 'one']);
    const two = await start('two');
    expect(callAll()).toEqual(['two', 'two', 'two']);
    await two.close();
    expect(callAll()).toEqual(['one', 'one', 'one']);
    await one.close();
    Service.make();
    new Entity().run();
    expect(events).toEqual([]);
  });

  it('are not disturbed by a third that failed to start', async () => {
    await boot([Service, markSaying('good')]);
    await expect(boot([Service])).rejects.toThrow('no module provides Mark');
    await expect(
      boot([Service, { provide: Mark, inject: ['absent'], useFactory: () => new Mark() }]),
    ).rejects.toThrow('absent');
    Service.make();
    expect(events).toEqual(['good']);
  });
});
