import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, Module } from '@nestjs/common';
import { ClientProxyFactory, EventPattern, Transport } from '@nestjs/microservices';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Advisor, Auditable, AuditSink } from 'nestjs-advisor';
import { Agent, get } from 'node:http';
import { compile, serve, sleep, until } from '../support/app.js';

@Controller()
class Orders {
  calls = 0;

  @Get()
  @EventPattern('order')
  @Auditable()
  async place() {
    const id = ++this.calls;
    await sleep(200);
    this.redraw(id);
    return id;
  }

  redraw(_id: number) {}
}

/** A sink that takes 10 ms, and fails once `closeHook` has closed its store. */
function storeClosingIn(closeHook: string) {
  let isOpen = true;
  const store = {
    records: 0,
    async write() {
      await sleep(10);
      if (!isOpen) throw new Error('The store is closed');
      store.records++;
    },
    [closeHook]: () => void (isOpen = false),
  };
  return { store, providers: [{ provide: AuditSink, useValue: store }] };
}

/** Nest's own server never closes while a client keeps its connection busy, so the traffic has an end. */
const MAX_REQUESTS = 160;
let traffic: NodeJS.Timeout;
afterEach(() => clearInterval(traffic));

/** Sends 40 requests a second, and closes the app once that is steady. Says whether it closed before the last. */
async function closeUnderTraffic(app, send: () => void, isOver = () => false) {
  let sent = 0;
  traffic = setInterval(() => sent++ < MAX_REQUESTS && !isOver() && send(), 25);
  await until(() => app.get(Orders).calls >= 10);
  await app.close();
  app.close = () => {};
  clearInterval(traffic);
  return sent < MAX_REQUESTS;
}

const requestTo =
  (url: string, agent: Agent | false = false) =>
  () =>
    void get(url, { agent }, (response) => response.resume()).on('error', () => {});

describe.each([
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter()],
])('an app on %s that closes under traffic', (_, adapter) => {
  const serveOrders = (providers, imports: any[] = []) =>
    serve(providers, { controllers: [Orders], adapter: adapter(), imports });

  it('closes promptly, and writes every record', async () => {
    const { store, providers } = storeClosingIn('onApplicationShutdown');
    const { app, url, logs } = await serveOrders(providers);
    expect(await closeUnderTraffic(app, requestTo(url))).toBe(true);
    expect([store.records, logs.at('error')]).toEqual([app.get(Orders).calls, []]);
  });

  it('waits for the calls of keep-alive clients whose connections are cut', async () => {
    const { store, providers } = storeClosingIn('onApplicationShutdown');
    const agent = new Agent({ keepAlive: true });
    @Module({})
    class Connections {
      beforeApplicationShutdown() {
        isCut = true;
        agent.destroy();
      }
    }
    let isCut = false;
    const { app, url, logs } = await serveOrders(providers, [Connections]);
    expect(await closeUnderTraffic(app, requestTo(url, agent), () => isCut)).toBe(true);
    expect([store.records, logs.at('error')]).toEqual([app.get(Orders).calls, []]);
  });

  it('reports exactly the records that come after their store has closed', async () => {
    const { store, providers } = storeClosingIn('onModuleDestroy');
    const { app, url, logs } = await serveOrders(providers);
    expect(await closeUnderTraffic(app, requestTo(url))).toBe(true);
    expect(store.records).toBeGreaterThanOrEqual(10);
    expect(store.records + logs.matching(/no sooner than onApplicationShutdown/).length).toBe(
      app.get(Orders).calls,
    );
  });

  it('runs a throttled callback for the last call', async () => {
    const { app, url, logs } = await serveOrders(storeClosingIn('onApplicationShutdown').providers);
    const drawn: number[] = [];
    app.get(Advisor).after(Orders, 'redraw', ({ args }) => drawn.push(args[0]), { throttleMs: 60_000 });
    expect(await closeUnderTraffic(app, requestTo(url))).toBe(true);
    expect([drawn.at(-1), logs.at('error')]).toEqual([app.get(Orders).calls, []]);
  });
});

it.each(['a microservice', 'a hybrid app'])(
  '%s closes under traffic, and writes every record',
  async (kind) => {
    const { store, providers } = storeClosingIn('onApplicationShutdown');
    const module = await compile(providers, { controllers: [Orders] });
    module.close = async () => {};
    const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port: 0 } } as const;
    const hybrid = kind === 'a hybrid app' ? await module.createNestApplication() : undefined;
    const service: any = hybrid?.connectMicroservice(tcp) ?? module.createNestMicroservice(tcp);
    await hybrid?.init();
    await service.listen();
    const { port } = (service.serverInstance ?? service.server).server.address();
    const client = ClientProxyFactory.create({ ...tcp, options: { ...tcp.options, port } });
    const send = () => void client.emit('order', {}).subscribe({ error: () => {} });
    let isShuttingDown = false;
    Object.assign(store, { beforeApplicationShutdown: () => void (isShuttingDown = true) });
    const isPrompt = await closeUnderTraffic(hybrid ?? service, send, () => isShuttingDown);
    await client.close();
    expect([isPrompt, store.records]).toEqual([true, module.get(Orders).calls]);
    expect(module.logs.matching(/^Audit record not written/)).toEqual([]);
  },
);
