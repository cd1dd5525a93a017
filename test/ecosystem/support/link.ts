import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { afterTest } from './app';

/** A network link to one of the test's servers, which the test can break. Clients connect to its `port`. */
export async function openLink(serverPort: number) {
  const sockets = new Set<Socket>();
  let state: 'up' | 'down' | 'silent' = 'up';
  let fault: { text: string; happen(request: Buffer, client: Socket, server: Socket): void } | undefined;

  const listener = createServer({ noDelay: true }, (client) => {
    if (state === 'down') return void client.destroy();
    const server = connect({ host: '127.0.0.1', port: serverPort, noDelay: true });
    for (const socket of [client, server]) {
      sockets.add(socket);
      socket.on('error', () => socket.destroy()).on('close', () => sockets.delete(socket));
    }
    const endServer = () => server.end();
    client.on('close', endServer);
    server.on('close', () => client.end());
    server.on('data', (answer) => state === 'up' && client.write(answer));
    client.on('data', (request: Buffer) => {
      if (state !== 'up') return;
      if (!fault || !request.includes(fault.text)) return void server.write(request);
      const { happen } = fault;
      fault = undefined;
      client.off('close', endServer);
      server.removeAllListeners('data').resume();
      happen(request, client, server);
    });
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');

  function cut() {
    state = 'down';
    for (const socket of sockets) socket.destroy();
  }
  afterTest(() => {
    cut();
    return once(listener.close(), 'close');
  });

  return {
    port: (listener.address() as AddressInfo).port,
    /** Closes every connection, and each new one. To the server, the client's process has died. */
    cut,
    /** Leaves the connections open, and carries nothing. */
    silence: () => void (state = 'silent'),
    restore: () => void (state = 'up'),
    /** The server carries out the next request that holds `text`, and the connection drops in place of the answer. */
    loseAnswerTo: (text: string) =>
      new Promise<void>((resolve) => {
        const happen = (request, client, server) =>
          server.once('data', () => (client.destroy(), server.end(), resolve())).write(request);
        fault = { text, happen };
      }),
    /** The connection drops at the next request that holds `text`. Gives a function that delivers it after all, for its answer. */
    holdBack: (text: string) =>
      new Promise<() => Promise<unknown>>((resolve) => {
        const happen = (request, client, server) => {
          client.destroy();
          resolve(() => (server.write(request), once(server, 'data')));
        };
        fault = { text, happen };
      }),
  };
}
