import { describe, expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Catch, Controller, Get, UseFilters } from '@nestjs/common';
import { APP_FILTER, ExternalContextCreator } from '@nestjs/core';
import { Args, GraphQLModule, Parent, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { CallTimeoutError, TimeLimited } from 'nestjs-advisor';
import { CircuitOpenError, QueueFullError, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { once } from 'node:events';
import { firstValueFrom, NEVER, Observable, throwError } from 'rxjs';
import WebSocket from 'ws';
import { boot, closeLater, compile, fail, rejectionOf, serve } from '../support/app.js';

class BusyError extends Object.getPrototypeOf(CallTimeoutError) {
  constructor() {
    super(409, 'Secret#method is busy');
  }
}

const ERRORS = {
  timeout: () => new CallTimeoutError('Secret', 'method', 5),
  open: () => new CircuitOpenError('Secret#method', 7),
  full: () => new QueueFullError('Secret#method'),
  busy: () => new BusyError(),
  other: () => new Error('other'),
};
const REPLIES = {
  timeout: { status: 'error', statusCode: 504, message: 'Gateway Timeout' },
  open: { status: 'error', statusCode: 503, message: 'Service Unavailable', retryAfterSeconds: 7 },
  full: { status: 'error', statusCode: 503, message: 'Service Unavailable' },
  busy: { status: 'error', statusCode: 409, message: 'Conflict' },
};
const imports = [ResilienceAdviceModule.forRoot()];

@Catch()
class OwnFilter {
  catch(error, host) {
    if (host.getType() === 'rpc') return throwError(() => ({ own: error.name }));
    host.switchToHttp().getResponse().status(418).json({ own: error.name });
  }
}
const ownGlobalFilter = { provide: APP_FILTER, useClass: OwnFilter };

@Controller()
class Handlers {
  @MessagePattern('fail') fail(name: string) {
    throw ERRORS[name]();
  }
  @MessagePattern('stream') @TimeLimited({ ms: 5 }) stream(): Observable<never> {
    return NEVER;
  }
  @MessagePattern('own') @UseFilters(OwnFilter) own() {
    throw ERRORS.timeout();
  }
  @Get() get() {
    throw ERRORS.timeout();
  }
}

describe('a microservice', () => {
  const tcp: any = { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } };

  async function start(form: string, providers: any[] = [], options = {}) {
    const setup = { controllers: [Handlers], imports, options };
    let service;
    if (form === 'alone') service = closeLater((await compile(providers, setup)).createNestMicroservice(tcp));
    else {
      const inheritAppConfig = form === 'inheriting';
      const configure = (app) => void (service = app.connectMicroservice(tcp, { inheritAppConfig }));
      await serve(providers, { ...setup, configure });
    }
    await service.listen();
    const { port } = (service.serverInstance ?? service.server).server.address();
    const client = closeLater(
      ClientProxyFactory.create({ ...tcp, options: { ...tcp.options, port } }) as any,
    );
    return (pattern, data = '') => rejectionOf(firstValueFrom(client.send(pattern, data)));
  }

  it.each([
    ['alone', [], {}],
    ['alone', [], { filter: false }],
    ['inheriting', [], {}],
    ['hybrid', [], {}],
    ['hybrid', [ownGlobalFilter], { filter: false }],
  ])('gives each error its status: %s, with %j and %j', async (form, providers, options) => {
    const send = await start(form, providers, options);
    for (const [name, code] of Object.entries({ timeout: 4, open: 14, full: 14, busy: 10 })) {
      expect(await send('fail', name)).toEqual({ ...REPLIES[name], code });
    }
    expect(await send('stream')).toEqual({ ...REPLIES.timeout, code: 4 });
    expect(await send('fail', 'other')).toEqual({ status: 'error', message: 'Internal server error' });
    expect(await send('own')).toEqual({ own: 'CallTimeoutError' });
  });

  it("leaves the error to the user's global filter", async () => {
    const send = await start('alone', [ownGlobalFilter]);
    expect(await send('fail', 'timeout')).toEqual({ own: 'CallTimeoutError' });
  });
});

it("leaves an HTTP error to the user's global filter", async () => {
  const { get } = await serve([ownGlobalFilter], { controllers: [Handlers] });
  expect(await get('/')).toMatchObject({ status: 418, body: { own: 'CallTimeoutError' } });
});

it("gives a gateway's client each status, with no set-up", async () => {
  @WebSocketGateway()
  class Gateway {
    @SubscribeMessage('fail') async fail(_client, name) {
      throw ERRORS[name]();
    }
  }
  const { url } = await serve([Gateway], { configure: (app) => app.useWebSocketAdapter(new WsAdapter(app)) });
  const socket = closeLater(new WebSocket(url.replace('http', 'ws')));
  await once(socket, 'open');
  for (const [name, data] of Object.entries(REPLIES)) {
    socket.send(JSON.stringify({ event: 'fail', data: name }));
    expect(JSON.parse((await once(socket, 'message'))[0])).toEqual({ event: 'exception', data });
  }
});

it.each([
  ['a query', (name) => `{ fail(name: "${name}") }`],
  ['a field resolver', (name) => `{ item(name: "${name}") { fail } }`],
])('gives a GraphQL client each status from %s, and no names', async (_, queryFor) => {
  @Resolver('Item')
  class Items {
    @Query('fail') query(@Args('name') name: string) {
      throw ERRORS[name]();
    }
    @Query('item') item(@Args('name') name: string) {
      return { name };
    }
    @ResolveField('fail') field(@Parent() { name }: any) {
      return name === 'none' ? 'fine' : fail(ERRORS[name]());
    }
  }
  const typeDefs =
    'type Item { fail: String } type Query { fail(name: String): String, item(name: String): Item }';
  const { get } = await serve([Items], {
    imports: [...imports, GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })],
  });
  const headers = { 'content-type': 'application/json' };
  const ask = async (query) =>
    (await get('/graphql', { method: 'POST', headers, body: JSON.stringify({ query }) })).body;

  for (const [name, message, extensions] of [
    ['timeout', 'Gateway Timeout', { code: 'GATEWAY_TIMEOUT', status: 504 }],
    ['open', 'Service Unavailable', { code: 'SERVICE_UNAVAILABLE', status: 503, retryAfterSeconds: 7 }],
    ['full', 'Service Unavailable', { code: 'SERVICE_UNAVAILABLE', status: 503 }],
    ['busy', 'Conflict', { code: 'CONFLICT', status: 409 }],
    ['other', 'other', { code: 'INTERNAL_SERVER_ERROR' }],
  ] as const) {
    const body = await ask(queryFor(name));
    expect(body.errors).toMatchObject([{ message, extensions }]);
    expect(JSON.stringify(body)).not.toMatch(/Secret|TimeoutError|OpenError|FullError/);
  }
  expect(await ask('{ item(name: "none") { fail } }')).toEqual({ data: { item: { fail: 'fine' } } });
});

it("leaves the error as it is in another library's handlers", async () => {
  const error = ERRORS.timeout();
  class Bot {
    onMessage() {
      throw error;
    }
  }
  const app = await boot([Bot]);
  const bot = app.get(Bot);
  const handler = app
    .get(ExternalContextCreator)
    .create(bot, bot.onMessage, 'onMessage', 'none', undefined, undefined, undefined, undefined, 'bot');
  expect(await rejectionOf(handler())).toBe(error);
});

it('warns on a Nest whose filters it cannot reach', async () => {
  const customise = (builder) => builder.overrideProvider(ExternalContextCreator).useValue({ create() {} });
  const { logs } = await boot([], { customise });
  expect(logs.at('warn')).toEqual([expect.stringContaining('has its status only over HTTP')]);
});
