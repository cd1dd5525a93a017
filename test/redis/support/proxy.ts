import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { closeLater, sleep } from '../../support/app.js';

/** Stands between a client and a Redis on loopback, and spoils the answer to one request, which Redis does run. */
export async function startProxy(redisPort: number) {
  const sockets = new Set<Socket>();
  let fault: { request: RegExp; spoil: () => unknown } | undefined;
  let isDown = false;
  const dropConnections = () => sockets.forEach((socket) => socket.destroy());

  const server = createServer({ noDelay: true }, (client) => {
    if (isDown) return void client.destroy();
    const redis = connect({ port: redisPort, host: '127.0.0.1', noDelay: true });
    for (const socket of [client, redis]) {
      sockets.add(socket);
      // The close that follows an error is all that matters here.
      socket.on('error', () => {});
      socket.on('close', () => [client, redis].forEach((one) => sockets.delete(one.destroy())));
    }
    let spoil: (() => unknown) | undefined;
    let answers: Promise<unknown> = Promise.resolve();
    client.on('data', (request) => {
      if (fault?.request.test(String(request))) [spoil, fault] = [fault.spoil, undefined];
      redis.write(request);
    });
    redis.on('data', (answer) => {
      answers = answers.then(spoil).then(() => client.destroyed || client.write(answer));
      spoil = undefined;
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const proxy = closeLater({
    port: (server.address() as AddressInfo).port,
    spoiled: 0,
    /** `spoil` runs in place of passing on the answer to the next such request. The answer follows if it still can. */
    onAnswerTo(request: RegExp, spoil: () => unknown) {
      fault = { request, spoil: () => (proxy.spoiled++, spoil()) };
    },
    dropConnections,
    async goDownFor(ms: number) {
      isDown = true;
      dropConnections();
      await sleep(ms);
      isDown = false;
    },
    close() {
      dropConnections();
      return once(server.close(), 'close');
    },
  });
  return proxy;
}
