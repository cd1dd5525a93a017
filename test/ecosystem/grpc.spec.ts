import { expect, it } from '@jest/globals';
import { credentials, loadPackageDefinition, status } from '@grpc/grpc-js';
import { fromJSON } from '@grpc/proto-loader';
import { Controller, Injectable } from '@nestjs/common';
import { GrpcMethod, RpcException, Transport } from '@nestjs/microservices';
import { currentSignal, Fallback, Retryable, TimeLimited } from 'nestjs-advisor';
import {
  CircuitBreaker,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  ResilienceControl,
} from 'nestjs-advisor/resilience';
import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { NEVER, Observable } from 'rxjs';
import { afterTest, failureOf, serve } from './support/app';

const unary = { requestType: 'Empty', responseType: 'Empty' };
const methods = {
  Slow: unary,
  Open: unary,
  Full: unary,
  Missing: unary,
  Feed: { ...unary, responseStream: true },
};
const packageDefinition = fromJSON({
  nested: { shop: { nested: { Empty: { fields: {} }, Shop: { methods } } } },
} as any);

@Controller()
class Shop {
  misses = 0;

  @GrpcMethod() @TimeLimited({ ms: 10 }) async slow() {
    await sleep(100);
  }
  @GrpcMethod() @TimeLimited({ ms: 10 }) feed(): Observable<never> {
    return NEVER;
  }
  @GrpcMethod() @CircuitBreaker() async open() {}
  @GrpcMethod() @ConcurrencyLimit({ limit: 1, queue: 0 }) async full() {
    await new Promise(() => undefined);
  }
  @GrpcMethod() @Fallback({ use: () => ({}) }) @Retryable() async missing() {
    this.misses++;
    throw new RpcException({ code: status.NOT_FOUND, message: 'No such product' });
  }
}

@Injectable()
class Caller {
  @CircuitBreaker() @Retryable({ http: true }) async guarded(work) {
    return work();
  }
  @TimeLimited({ ms: 20 }) async limited(work) {
    return work();
  }
}

async function freeAddress() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return `127.0.0.1:${port}`;
}

/** A hybrid app, whose microservice gets none of the global filters. */
async function start() {
  const url = await freeAddress();
  const served = await serve([Caller], {
    controllers: [Shop],
    imports: [ResilienceAdviceModule.forRoot()],
    options: { filter: false },
    configure: (app) =>
      app
        .connectMicroservice({
          transport: Transport.GRPC,
          options: { package: 'shop', packageDefinition, url },
        })
        .listen(),
  });
  const { shop }: any = loadPackageDefinition(packageDefinition);
  const client = new shop.Shop(url, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  afterTest(() => client.close());
  const ask = (method) =>
    new Promise((resolve, reject) => {
      const call = client[method]({}, (error, reply) => (error ? reject(error) : resolve(reply)));
      currentSignal()?.addEventListener('abort', () => call.cancel());
    });
  return { ...served, client, ask };
}

it('a gRPC client gets the meaning of a timeout, an open circuit and a full queue', async () => {
  const { app, client, ask } = await start();
  app.get(ResilienceControl).trip('Shop#open');
  void app.get(Shop).full();
  const timeout = { code: status.DEADLINE_EXCEEDED, details: 'Gateway Timeout' };
  const unavailable = { code: status.UNAVAILABLE, details: 'Service Unavailable' };
  expect(await failureOf(() => ask('Slow'))).toMatchObject(timeout);
  expect(await failureOf(() => client.Feed({}).toArray())).toMatchObject(timeout);
  expect(await failureOf(() => ask('Open'))).toMatchObject(unavailable);
  expect(await failureOf(() => ask('Full'))).toMatchObject(unavailable);
});

it('NOT_FOUND is retried on neither side, opens no circuit and gets no fallback', async () => {
  const { app, ask } = await start();
  for (let time = 0; time < 6; time++) {
    const error = await failureOf(() => app.get(Caller).guarded(() => ask('Missing')));
    expect(error.code).toBe(status.NOT_FOUND);
  }
  expect(app.get(Shop).misses).toBe(6);
});

it('a call that was cancelled at its time limit is no late failure', async () => {
  const { app, ask, logs } = await start();
  let pending;
  await failureOf(() => app.get(Caller).limited(() => (pending = ask('Full'))));
  expect((await failureOf(() => pending)).code).toBe(status.CANCELLED);
  await sleep(5);
  expect(logs.at('warn')).toEqual([]);
});
