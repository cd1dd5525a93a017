import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Param, Query, SetMetadata, UseGuards } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { ApiOperation, ApiResponse, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Advise } from 'nestjs-advisor';
import { ClsModule, ClsService, InjectableProxy, UseCls } from 'nestjs-cls';
import { AsyncLocalStorage } from 'node:async_hooks';
import { lastValueFrom, Subject } from 'rxjs';
import { adviceWith, boot, bootWith, events, fail, Mark, serve, sleep } from '../support/app.js';

describe('other decorators, above and below', () => {
  it('still make a guard refuse', async () => {
    @Injectable()
    class Roles {
      constructor(private readonly reflector: Reflector) {}
      canActivate(context) {
        return !this.reflector.get('role', context.getHandler());
      }
    }
    class Base {
      @Get('inherited') @SetMetadata('role', 'admin') inherited() {}
    }
    @Advise(Mark)
    @Controller()
    @UseGuards(Roles)
    class Routes extends Base {
      @Get('above') @SetMetadata('role', 'admin') @Advise(Mark) above() {}
      @Advise(Mark) @SetMetadata('role', 'admin') @Get('below') below() {}
      @Get('open') open() {}
    }
    const { get } = await serve([Mark], { controllers: [Routes] });
    const statuses = await Promise.all(
      ['/above', '/below', '/inherited', '/open'].map(async (path) => (await get(path)).status),
    );
    expect([statuses, events]).toEqual([[403, 403, 403, 200], ['Routes#open']]);
  });

  it('give the same Swagger document', async () => {
    const documentWith = async (advised, options = {}) => {
      class Base {
        @Get('first') first() {}
        @Get('second') second(@Query('page') _page: number) {}
      }
      @advised()
      @Controller('cats')
      class Cats extends Base {
        @ApiOperation({ summary: 'one' }) @advised() @ApiResponse({ status: 418 }) @Get(':id') one(
          @Param('id') _id: string,
        ) {}
        @Get() @advised() async all(@Query('limit') _limit: number): Promise<void> {}
      }
      const { app } = await serve([Mark], { controllers: [Cats], options });
      return JSON.stringify(SwaggerModule.createDocument(app, new DocumentBuilder().build()));
    };
    const plain = await documentWith(() => () => {});
    expect(plain).toContain('"limit"');
    expect(await documentWith(() => Advise(Mark))).toBe(plain);
    expect(
      await documentWith(() => () => {}, {
        pointcuts: [{ advice: Mark, classes: /Cats/, methods: ['second'] }],
      }),
    ).toBe(plain);
  });

  it('nest in the written order when one replaces the function', async () => {
    @Injectable()
    class Peek {
      constructor(@Inject(ClsService) private readonly cls) {}
      before(call) {
        events.push(`${call.options.as}:${this.cls.isActive()}`);
      }
    }
    @Advise(Peek, { as: 'class' })
    class Job {
      @Advise(Peek, { as: 'above' }) @UseCls() @Advise(Peek, { as: 'below' }) async both() {}
      @UseCls() @Advise(Peek, { as: 'below' }) async hidden() {}
    }
    const { it: job } = await bootWith(Job, [Peek], { imports: [ClsModule.forRoot()] });
    await job.both();
    await job.hidden();
    expect(events).toEqual(['class:false', 'above:false', 'below:true', 'class:false', 'below:true']);
  });
});

it('a nestjs-cls proxy provider survives the scan, and is advised', async () => {
  @InjectableProxy()
  class User {
    @Advise(Mark) name() {
      return 'jane';
    }
  }
  const app = await boot([Mark], { imports: [ClsModule.forRoot(), ClsModule.forFeature(User)] });
  const cls = app.get(ClsService);
  const name = await cls.run(async () => (await cls.proxy.resolve(), app.get(User).name()));
  expect([name, events]).toEqual(['jane', ['User#name']]);
});

it('AsyncLocalStorage context reaches every hook and the method', async () => {
  const storage = new AsyncLocalStorage<string>();
  const note = () => void events.push(storage.getStore()!);
  const Hooks = adviceWith({
    before: note,
    around: (call) => (note(), call.proceed()),
    after: note,
    afterThrowing: note,
    afterFinally: note,
  });
  class Service {
    @Advise(Hooks) run(body) {
      note();
      return body();
    }
  }
  const { it: service } = await bootWith(Service, [Hooks]);
  const subject = new Subject();
  const start = (body) => storage.run('mine', () => service.run(body));
  const pending = [
    start(sleep),
    start(() => sleep().then(() => fail())),
    lastValueFrom(start(() => subject.asObservable())),
  ];
  const generator = start(function* () {});
  storage.run('other', () => (subject.complete(), generator.next()));
  await Promise.allSettled(pending);
  expect(events).toEqual(Array(20).fill('mine'));
});
