import { describe, expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import {
  Controller,
  Get,
  Injectable,
  Module,
  Param,
  UseFilters,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { CommandBus, CommandHandler, CqrsModule, EventBus, EventsHandler } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { GraphQLModule, Query, Resolver } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { WsAdapter } from '@nestjs/platform-ws';
import { Cron, Interval, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Advise, Advisor, AdvisorModule, CallbackErrorFilter, CallLogger } from 'nestjs-advisor';
import { once } from 'node:events';
import { firstValueFrom } from 'rxjs';
import WebSocket from 'ws';
import {
  adviceWith,
  boot,
  closeLater,
  compile,
  events,
  fail,
  Mark,
  rejectionOf,
  serve,
  until,
} from '../support/app.js';

const Broken = adviceWith({ before: () => fail(new Error('disk at /srv/data')) });
const reply = (errors) => ({ status: 'error', message: 'Internal server error', errorId: errors[0].id });

describe.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])('on %s', (_, adapter) => {
  it('advice runs on middleware, guards, interceptors, pipes and controllers', async () => {
    @Injectable()
    class Middleware {
      @Advise(Mark) use(_request, _response, next) {
        next();
      }
    }
    @Advise(Mark)
    class Guard {
      canActivate() {
        return true;
      }
    }
    class Interceptor {
      @Advise(Mark) intercept(_context, next) {
        return next.handle();
      }
    }
    class Pipe {
      @Advise(Mark) transform(value) {
        return Number(value);
      }
    }
    @Controller()
    class Routes {
      factor = 2;
      @Advise(Mark) @Get(':n') @UseGuards(Guard) @UseInterceptors(Interceptor) get(@Param('n', Pipe) n) {
        return { n: n * this.factor };
      }
    }
    @Module({ controllers: [Routes] })
    class Web {
      configure(consumer) {
        consumer.apply(Middleware).forRoutes(Routes);
      }
    }
    const { get } = await serve([Mark], { imports: [Web], adapter: adapter() });
    expect((await get('/21')).body).toEqual({ n: 42 });
    expect(events).toEqual([
      'Middleware#use',
      'Guard#canActivate',
      'Interceptor#intercept',
      'Pipe#transform',
      'Routes#get',
    ]);
  });

  it.each(['a callback', 'the pointcut of a lazy module'])(
    '%s reaches middleware that is running',
    async (kind) => {
      class Base {
        use(_request, _response, next) {
          next();
        }
      }
      class Inheriting extends Base {}
      class Frozen {
        use(_request, _response, next) {
          next();
        }
      }
      Object.freeze(Frozen.prototype);
      @Controller()
      class Routes {
        @Get() get() {}
      }
      @Module({ controllers: [Routes] })
      class Web {
        configure(consumer) {
          consumer.apply(Inheriting, Base, Frozen, (_request, _response, next) => next()).forRoutes(Routes);
        }
      }
      @Module({ imports: [AdvisorModule.forFeature({ pointcuts: [{ advice: Mark, classes: [Base] }] })] })
      class Lazy {}
      const { app, get } = await serve([Mark], { imports: [Web], adapter: adapter() });
      expect([(await get('/')).status, events, app.get(Advisor).describe()]).toEqual([200, [], []]);
      if (kind === 'a callback') app.get(Advisor).advise(Base, 'use', Mark);
      else await app.get(LazyModuleLoader).load(() => Lazy);
      await get('/');
      expect(events).toEqual(['Inheriting#use', 'Base#use']);
    },
  );

  it('a callback reaches a route that was registered before it', async () => {
    class Base {
      @Get('first') first() {
        return 'first';
      }
      @Get(':any') any() {
        return 'any';
      }
    }
    @Controller()
    class Routes extends Base {}
    const original = Reflect.ownKeys(Base.prototype.any);
    const { app, get } = await serve([], { controllers: [Routes], adapter: adapter() });
    for (const target of [Routes, app.get(Routes)]) {
      const handle = app.get(Advisor).around(target as any, 'any', (call) => `${call.proceed()}!`);
      expect([(await get('/x')).body, (await get('/first')).body]).toEqual(['any!', 'first']);
      handle.remove();
      expect((await get('/x')).body).toBe('any');
    }
    expect(Reflect.ownKeys(Base.prototype.any)).toEqual(original);
  });
});

const graphql = () =>
  GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs: 'type Query { hello: String, broken: String }' });

@Resolver()
class Greetings {
  @Advise(Mark) @Query('hello') hello() {
    return 'hi';
  }
  @Query('broken') @Advise(Broken) broken() {}
}
const ask = (query) => ({
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({ query }),
});

describe('advice runs, and the filter answers, for', () => {
  it('GraphQL resolvers', async () => {
    const { get, errors, logs } = await serve([Greetings, Mark, Broken], { imports: [graphql()] });
    const { body } = await get('/graphql', ask('{ hello broken }'));
    expect(body.data).toEqual({ hello: 'hi', broken: null });
    expect(body.errors).toMatchObject([
      { message: 'Internal server error', extensions: { errorId: errors[0].id } },
    ]);
    expect(JSON.stringify(body)).not.toMatch(/srv|Greetings|\.ts|\.js/);
    expect([events, logs.at('error').length]).toEqual([['Greetings#hello'], 1]);
  });

  it('TCP microservice handlers', async () => {
    @Controller()
    class Handlers {
      @Advise(Mark) @MessagePattern('double') double(n) {
        return n * 2;
      }
      @MessagePattern('broken') @Advise(Broken) broken() {}
    }
    const module = await compile([Mark, Broken], { controllers: [Handlers] });
    const service = closeLater(
      module.createNestMicroservice({ transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } }),
    );
    await service.listen();
    // Nest 10 has no `unwrap`.
    const { port } = ((service as any).unwrap?.() ?? (service as any).server.server).address();
    const client = closeLater(
      ClientProxyFactory.create({ transport: Transport.TCP, options: { host: '127.0.0.1', port } }),
    );
    expect(await firstValueFrom(client.send('double', 4))).toBe(8);
    expect(await rejectionOf(firstValueFrom(client.send('broken', 0)))).toEqual(reply(module.errors));
    expect(events).toEqual(['Handlers#double']);
  });

  it('WebSocket gateways', async () => {
    @WebSocketGateway()
    @UseFilters(CallbackErrorFilter)
    class Gateway {
      @Advise(Mark) @SubscribeMessage('ping') ping() {
        return { event: 'pong', data: 1 };
      }
      @SubscribeMessage('broken') @Advise(Broken) broken() {}
    }
    const { url, errors } = await serve([Gateway, Mark, Broken], {
      configure: (app) => app.useWebSocketAdapter(new WsAdapter(app)),
    });
    const socket = closeLater(new WebSocket(url.replace('http', 'ws')));
    await once(socket, 'open');
    const send = async (event) => (
      socket.send(JSON.stringify({ event })),
      JSON.parse((await once(socket, 'message'))[0])
    );
    expect(await send('ping')).toEqual({ event: 'pong', data: 1 });
    expect(await send('broken')).toEqual({ event: 'exception', data: reply(errors) });
    expect(events).toEqual(['Gateway#ping']);
  });
});

describe('advice runs, and its failure reaches onCallbackError, for', () => {
  it('@OnEvent', async () => {
    class Listener {
      @Advise(Mark) @OnEvent('sale') heard() {}
      @OnEvent('sale') @Advise(Broken) broken() {}
    }
    const app = await boot([Listener, Mark, Broken], { imports: [EventEmitterModule.forRoot()] });
    await app.get(EventEmitter2).emitAsync('sale');
    expect([events, app.errors.length]).toEqual([['Listener#heard'], 1]);
  });

  it('@Cron and @Interval', async () => {
    class Jobs {
      @Advise(Mark) @Cron('0 0 29 2 *', { name: 'leap' }) leap() {}
      @Cron('0 0 29 2 *', { name: 'broken' }) @Advise(Broken) async broken() {}
      @Interval('often', 5) @Advise(Mark) often() {
        app.get(SchedulerRegistry).deleteInterval('often');
      }
    }
    const app = await compile([Jobs, Mark, Broken], { imports: [ScheduleModule.forRoot()] });
    await app.init();
    app.get(Advisor).after(Jobs, 'leap', () => events.push('callback'));
    await until(() => events.length > 0);
    for (const name of ['leap', 'broken']) await app.get(SchedulerRegistry).getCronJob(name).fireOnTick();
    expect([events, app.errors.length]).toEqual([['Jobs#often', 'Jobs#leap', 'callback'], 1]);
  });

  it('CQRS handlers', async () => {
    class Pay {}
    class Paid {}
    @Advise(Mark)
    @CommandHandler(Pay)
    class PayHandler {
      async execute() {
        return 'paid';
      }
    }
    @EventsHandler(Paid)
    class PaidHandler {
      @Advise(Mark) @Advise(Broken) handle() {}
    }
    const app = await boot([PayHandler, PaidHandler, Mark, Broken], { imports: [CqrsModule.forRoot()] });
    expect(await app.get(CommandBus).execute(new Pay())).toBe('paid');
    app.get(EventBus).publish(new Paid());
    await until(() => app.errors.length > 0);
    expect(events).toEqual(['PayHandler#execute', 'PaidHandler#handle']);
  });
});

it("a logging pointcut over everything leaves Nest's own packages working", async () => {
  const imports = [graphql(), CqrsModule.forRoot(), ScheduleModule.forRoot(), EventEmitterModule.forRoot()];
  const options = { pointcuts: [{ advice: CallLogger, classes: () => true }] };
  const { get, logs } = await serve([Greetings, Mark, Broken], { imports, options });
  expect((await get('/graphql', ask('{ hello }'))).body.data).toEqual({ hello: 'hi' });
  expect(logs.matching(/Called: Greetings#hello/)).toHaveLength(1);
  expect(logs.matching(/Called: (Reflector|ModuleRef|DiscoveryService|Advisor|CallLogger|Mark)#/)).toEqual(
    [],
  );
  expect(logs.at('error')).toEqual([]);
});
