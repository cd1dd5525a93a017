import { describe, expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Catch, Controller, Get, Res, Sse, UseFilters } from '@nestjs/common';
import { APP_FILTER, ExternalContextCreator } from '@nestjs/core';
import { Args, GraphQLModule, Parent, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { ClientProxyFactory, EventPattern, MessagePattern, Transport } from '@nestjs/microservices';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Advise, CallTimeoutError, TimeLimited } from 'nestjs-advisor';
import { CircuitOpenError, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { once } from 'node:events';
import { concat, defer, firstValueFrom, NEVER, Observable, of, throwError } from 'rxjs';
import WebSocket from 'ws';
import { adviceWith, boot, closeLater, compile, deferred, fail } from '../support/app.js';
import { rejectionOf, requestToCut, serve, until } from '../support/app.js';
import { never } from '../support/kinds.js';

const Broken = adviceWith({ before: () => fail(new Error('Secret cause')) });
const timeout = () => new CallTimeoutError('Secret', 'method', 5);
const globalFilter = (handle, ...types) => {
  @Catch(...types)
  class Filter {
    catch = handle;
  }
  return { provide: APP_FILTER, useClass: Filter };
};

describe.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])('an @Sse stream on %s', (_, adapterOf) => {
  it.each([
    ['limited', 'Gateway Timeout', []],
    ['later', 'Gateway Timeout', []],
    ['hook', 'Internal server error', [expect.stringContaining('SecretFeed#broken')]],
  ])('sends no names: %s', async (path, text, logged) => {
    const begun = deferred();
    const afterFirst = (work) =>
      concat(
        of({ data: 'first' }),
        defer(() => begun.promise.then(work)),
      );
    @Controller()
    class SecretFeed {
      @Sse('limited') limited() {
        return afterFirst(() => firstValueFrom(this.silent()));
      }
      @Sse('later') async later() {
        return afterFirst(() => fail(timeout()));
      }
      @Sse('hook') hook() {
        return afterFirst(() => this.broken());
      }
      @TimeLimited({ ms: 5 }) silent(): Observable<never> {
        return NEVER;
      }
      @Advise(Broken) broken() {}
    }
    const { url, logs } = await serve([Broken], { controllers: [SecretFeed], adapter: adapterOf() });
    const response = await fetch(`${url}/${path}`, { headers: { connection: 'close' } });
    begun.resolve();
    const body = await response.text();
    expect(body).toContain(`data: ${text}\n`);
    expect(body).not.toContain('Secret');
    expect(logs.at('error')).toEqual(expect.arrayContaining(logged));
  });
});

describe('over HTTP', () => {
  const arrived = deferred();
  @Controller()
  class SecretRoutes {
    @Get('timeout') timeout() {
      throw timeout();
    }
    @Get('hook') @Advise(Broken) hook() {}
    @Get('left') async left(@Res() response) {
      arrived.resolve();
      await once(response, 'close');
      throw timeout();
    }
  }
  const controllers = [SecretRoutes];

  it('a catch-all filter gets no names in the message or in JSON, and can log the stack', async () => {
    const caught: any[] = [];
    const echo = {
      catch(error, host) {
        caught.push(error);
        host.switchToHttp().getResponse().json({ text: error.message, error });
      },
    };
    const configure = (app) => app.useGlobalFilters(echo);
    const { get, logs } = await serve([Broken], { controllers, configure });
    for (const [path, text] of [
      ['/timeout', 'Gateway Timeout'],
      ['/hook', 'Internal server error'],
    ]) {
      expect((await get(path)).body).toEqual({ text, error: { message: text } });
    }
    expect(caught[0]).toBeInstanceOf(CallTimeoutError);
    expect([caught[0].getStatus(), caught[0].stack]).toEqual([504, expect.stringContaining('Secret#method')]);
    expect(logs.at('error')).toEqual([expect.stringContaining(`[errorId=${caught[1].id}]`)]);
  });

  it('a filter that names the class gets the error itself', async () => {
    const echo = (error, host) => host.switchToHttp().getResponse().json(error.message);
    const { get, logs } = await serve([Broken, globalFilter(echo, CallTimeoutError)], { controllers });
    expect((await get('/timeout')).body).toBe(timeout().message);
    expect(logs.at('error')).toEqual([]);
  });

  it('an error is logged if its client has left', async () => {
    const { url, logs } = await serve([Broken], { controllers });
    const client = requestToCut(`${url}/left`);
    void arrived.promise.then(() => client.destroy());
    await rejectionOf(once(client, 'response'));
    await until(() => logs.at('error').length > 0);
    expect(logs.at('error')).toEqual([timeout().message]);
  });
});

describe('in a microservice', () => {
  @Controller()
  class SecretEvents {
    @EventPattern('slow') @TimeLimited({ ms: 5 }) async slow() {
      await never();
    }
    @EventPattern('stream') @TimeLimited({ ms: 5 }) stream(): Observable<never> {
      return NEVER;
    }
    @EventPattern('open') open() {
      throw new CircuitOpenError('SecretEvents#open', 7);
    }
    @MessagePattern('ask') ask() {
      throw timeout();
    }
  }

  async function start(providers: any[] = []) {
    const tcp: any = { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } };
    const imports = [ResilienceAdviceModule.forRoot()];
    const module = await compile(providers, { controllers: [SecretEvents], imports });
    const service: any = closeLater(module.createNestMicroservice(tcp));
    await service.listen();
    const { port } = (service.serverInstance ?? service.server).server.address();
    const client: any = ClientProxyFactory.create({ ...tcp, options: { ...tcp.options, port } });
    return { client: closeLater(client), logs: module.logs };
  }

  it.each(['slow', 'stream', 'open'])('a dropped event is logged, and a reply is not: %s', async (name) => {
    const { client, logs } = await start();
    await rejectionOf(firstValueFrom(client.send('ask', '')));
    client.emit(name, '');
    await until(() => logs.at('error').length > 0);
    expect(logs.at('error')).toEqual([expect.stringContaining(`SecretEvents#${name}`)]);
  });

  it('a global filter that passes the error on sends no names', async () => {
    const { client } = await start([globalFilter((error) => throwError(() => error))]);
    expect(await rejectionOf(firstValueFrom(client.send('ask', '')))).toEqual({ message: 'Gateway Timeout' });
  });
});

it("a gateway's filter gets no names, and an error is logged once its client has left", async () => {
  const echo = { catch: (error, host) => host.switchToWs().getClient().send(error.message) };
  @WebSocketGateway()
  class Gateway {
    @SubscribeMessage('echo') @UseFilters(echo) async echo() {
      throw timeout();
    }
    @SubscribeMessage('leave') async leave(client) {
      client.close();
      throw timeout();
    }
  }
  const configure = (app) => app.useWebSocketAdapter(new WsAdapter(app));
  const { url, logs } = await serve([Gateway], { configure });
  const socket = closeLater(new WebSocket(url.replace('http', 'ws')));
  await once(socket, 'open');
  socket.send(JSON.stringify({ event: 'echo' }));
  expect([String((await once(socket, 'message'))[0]), logs.at('error')]).toEqual(['Gateway Timeout', []]);
  socket.send(JSON.stringify({ event: 'leave' }));
  await once(socket, 'close');
  expect(logs.at('error')).toEqual([timeout().message]);
});

it.each([
  ['throws', (error) => fail(error)],
  ['returns', (error) => error],
])('GraphQL sends no names beside a global filter that %s the error', async (_, handle) => {
  @Resolver('Item')
  class SecretItems {
    @Query('slow') slow(@Args() _args) {
      throw timeout();
    }
    @Query('hook') @Advise(Broken) hook() {}
    @Query('item') item() {
      return {};
    }
    @ResolveField('field') @Advise(Broken) field(@Parent() _item) {}
  }
  const typeDefs = 'type Item { field: String } type Query { slow: String, hook: String, item: Item }';
  const { get } = await serve([SecretItems, Broken], {
    imports: [
      GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs, includeStacktraceInErrorResponses: true }),
    ],
    configure: (app) => app.useGlobalFilters({ catch: handle }),
  });
  const { body } = await get('/graphql', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ query: '{ slow hook item { field } }' }),
  });
  const messages = Object.fromEntries(body.errors.map(({ path, message }) => [path.at(-1), message]));
  expect(messages).toEqual({
    slow: 'Gateway Timeout',
    hook: 'Internal server error',
    field: 'Internal server error',
  });
  expect(JSON.stringify(body)).not.toContain('Secret');
});

it('GraphQL sends no names for an item of a list that has failed', async () => {
  @Resolver()
  class SecretItems {
    @Query('items') items(@Args() _args) {
      return ['first', timeout(), Promise.reject(timeout()), Promise.resolve('last')];
    }
  }
  const imports = [
    GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs: 'type Query { items: [String] }' }),
  ];
  const { get } = await serve([SecretItems], { imports });
  const { body } = await get('/graphql', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ query: '{ items }' }),
  });
  expect(body.data.items).toEqual(['first', null, null, 'last']);
  expect(body.errors.map(({ message }) => message)).toEqual(['Gateway Timeout', 'Gateway Timeout']);
});

it("an error in another package's handler is logged", async () => {
  class Bot {
    onMessage() {
      throw timeout();
    }
  }
  const app = await boot([Bot]);
  const bot = app.get(Bot);
  const handler = app
    .get(ExternalContextCreator)
    .create(bot, bot.onMessage, 'onMessage', 'none', undefined, undefined, undefined, undefined, 'bot');
  await rejectionOf(handler());
  expect(app.logs.at('error')).toEqual([timeout().message]);
});
