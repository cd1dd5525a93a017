import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { afterTest } from '../../support/app';

/** After this statement, the connection is cut in place of passing its next COMMIT on. */
export const LOSE_COMMIT = "SELECT 'lose the commit'";
/** After this one, the next COMMIT is carried out, and the connection is cut in place of passing the answer on. */
export const LOSE_ANSWER = "SELECT 'lose the answer'";

/** Stands between the apps and the test's PostgreSQL until the test ends. Gives the URL to use. */
export async function throughFaultyNetwork(database: { url: string }) {
  const url = new URL(database.url);
  const target = { host: url.hostname, port: Number(url.port), noDelay: true };

  const server = createServer({ noDelay: true }, (app) => {
    const postgres = connect(target);
    let fault: string | undefined;
    const cut = () => [app, postgres].forEach((socket) => socket.destroy());
    app.on('data', (bytes) => {
      fault = [LOSE_COMMIT, LOSE_ANSWER].find((statement) => bytes.includes(statement)) ?? fault;
      if (fault === LOSE_COMMIT && bytes.includes('COMMIT\0')) cut();
      else postgres.write(bytes);
    });
    postgres.on('data', (bytes) => {
      if (fault === LOSE_ANSWER && bytes.includes('COMMIT\0')) cut();
      else app.write(bytes);
    });
    app.on('error', cut).on('close', () => postgres.end());
    postgres.on('error', cut).on('close', () => app.end());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => void server.close());
  url.port = String((server.address() as AddressInfo).port);
  return { url: url.href };
}
