import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Module, Scope, SetMetadata } from '@nestjs/common';
import { LazyModuleLoader, Reflector } from '@nestjs/core';
import { Advise, Advisor, AdvisorModule, Loggable } from 'nestjs-advisor';
import { CacheAdviceModule } from 'nestjs-advisor/cache';
import { ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { boot, events, Mark } from '../support/app.js';

const Roles = Reflector.createDecorator<string[]>();

class Base {
  @Roles(['a']) inherited() {}
  @Roles(['a']) overridden() {}
}
class Users extends Base {
  override overridden() {}
  @SetMetadata('public', false) @Advise(Mark, { as: '' }) above() {}
  @Advise(Mark, { as: '' }) @SetMetadata('public', true) below() {}
}
@Roles(['a'])
class Admin {
  ban() {}
}
class Root extends Admin {}
class Mailer {
  send() {}
}
@Controller()
class Routes {
  @Get() list() {}
}
@Module({ providers: [Mailer] })
class MailModule {}
@Module({ imports: [MailModule], providers: [Users, Root], controllers: [Routes] })
class UsersModule {}

const bootPointcut = (fields, imports: any[] = [UsersModule]) =>
  boot([Mark], { imports, options: { pointcuts: [{ advice: Mark, ...fields }] } });

function advisedIn(app) {
  for (const name of ['inherited', 'overridden', 'above', 'below']) app.get(Users)[name]();
  app.get(Root).ban();
  app.get(Routes).list();
  app.get(Mailer).send();
  return events.flatMap((event) => event.split('#')[1] ?? []).join(' ');
}

describe('a pointcut', () => {
  it.each([
    [{ modules: [UsersModule] }, 'inherited overridden above below ban list'],
    [{ modules: [{ module: MailModule }] }, 'send'],
    [{ decoratedWith: Roles }, 'inherited ban'],
    [{ decoratedWith: 'public' }, 'above below'],
    [{ modules: [UsersModule], except: [Base] }, 'ban list'],
    [{ modules: [UsersModule, MailModule], except: /^(Users|Ro)/ }, 'send'],
    [{ decoratedWith: Roles, except: (type) => type === Users }, 'ban'],
    [{ modules: [UsersModule], classes: /s$/, decoratedWith: 'public', methods: /^b/ }, 'below'],
  ])('matches what all its fields do (%#)', async (fields, expected) => {
    const app = await bootPointcut(fields);
    expect(advisedIn(app)).toBe(expected);
    expect(app.logs.at('warn')).toEqual([]);
  });

  it('by module takes in the factories, values and scoped providers of a dynamic module', async () => {
    class DynamicModule {}
    const providers = [
      { provide: 'factory', useFactory: async () => new Mailer() },
      { provide: 'value', useValue: new Mailer() },
      { provide: 'scoped', useClass: Mailer, scope: Scope.REQUEST },
    ];
    const app = await bootPointcut({ modules: [DynamicModule] }, [{ module: DynamicModule, providers }]);
    for (const { provide } of providers) (await app.resolve(provide)).send();
    expect(events).toHaveLength(3);
  });

  it('by module leaves the same class alone in another module', async () => {
    @Module({ providers: [Mailer] })
    class OtherModule {}
    const app = await bootPointcut({ modules: [MailModule] }, [OtherModule, MailModule]);
    app.select(OtherModule).get(Mailer, { strict: true }).send();
    expect(events).toEqual([]);
    app.select(MailModule).get(Mailer, { strict: true }).send();
    expect(events).toEqual(['Mailer#send']);
  });

  it('by module reaches a lazy module, from the root or from its own forFeature', async () => {
    class LazyModule {}
    const own = { advice: Mark, modules: [LazyModule], options: { as: 'own' } };
    Module({ imports: [AdvisorModule.forFeature({ pointcuts: [own] })], providers: [Mailer] })(LazyModule);
    const app = await bootPointcut({ modules: [LazyModule] }, []);
    (await app.get(LazyModuleLoader).load(() => LazyModule)).get(Mailer).send();
    expect(events).toEqual(['Mailer#send', 'own']);
  });

  it.each([
    [{ modules: [] }, /matches nothing. Check its "modules"/],
    [{ modules: [Users] }, /matches nothing. Users is not a module/],
    [
      { modules: [MailModule, class Absent {}] },
      /only in part. Absent is not a module.* later can still match/,
    ],
    [{ modules: [MailModule], decoratedWith: Roles }, /Check its "modules" and "decoratedWith"/],
    [{ classes: /./, except: [MailModule] }, /MailModule is a module, and "except" leaves out only classes/],
  ])('warns of a field that has no effect (%#)', async (fields, warning) => {
    expect((await bootPointcut(fields)).logs.at('warn')).toEqual([expect.stringMatching(warning)]);
  });

  it.each([
    [{ except: [Users] }, '"classes" must be given'],
    [{ modules: UsersModule }, '"modules" must be a list'],
    [{ modules: [undefined] }, '"modules" must be a list'],
    [{ module: [UsersModule] }, 'Did you mean "modules"?'],
    [{ decoratedWith: Get }, '"decoratedWith" must be a metadata key'],
    [{ decoratedWith: Loggable }, '"decoratedWith" must be a metadata key'],
    [{ classes: /./, except: Users }, '"except" must be a list'],
  ])('is refused with a bad field (%#)', async (fields, message) => {
    await expect(bootPointcut(fields)).rejects.toThrow(message);
  });
});

it("a pointcut on every class passes over the library's own providers", async () => {
  class Shop {
    buy() {}
  }
  const app = await boot([Shop, Mark], {
    imports: [CacheAdviceModule.forRoot(), ResilienceAdviceModule.forRoot()],
    options: { pointcuts: [{ advice: Mark, classes: () => true }] },
  });
  expect(
    app
      .get(Advisor)
      .describe()
      .map(({ className }) => className),
  ).toEqual(['Shop']);
});
