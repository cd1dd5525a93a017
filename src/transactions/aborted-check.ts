import { AdvisorError } from '../errors/advisor.error.js';
import { isAbortedTransaction } from '../errors/database-errors.js';
import { readPath } from '../errors/error-shapes.js';
import type { Method } from '../reflect/objects.js';

const PROBE = 'select 1';

/** Where the client of the `pg` driver is, in the handle of TypeORM, Drizzle and Sequelize. */
const PG_CLIENT_PATHS = ['queryRunner.databaseConnection', 'session.client', 'connection'];

/** Kysely does not say which database it is on, and takes only a compiled query. */
const KYSELY_PROBE = {
  sql: PROBE,
  parameters: [],
  query: { kind: 'RawNode', sqlFragments: [PROBE], parameters: [] },
};

/**
 * After an SQL error that the app has swallowed, PostgreSQL turns `COMMIT` into a rollback, and drivers report success.
 * This rejects if the transaction is in that state.
 * @param client an ORM's handle on the transaction
 * @returns nothing if no statement has to be sent, or the client is unknown
 */
export function refuseIfAborted(client: unknown): Promise<unknown> | undefined {
  const answer = sendProbe(client);
  if (answer === undefined) return undefined;
  return Promise.resolve(answer).catch((cause: unknown) => {
    if (!isAbortedTransaction(cause)) throw cause;
    throw new AdvisorError(
      'The transaction was rolled back, because one of its statements failed and the app caught that error. ' +
        'PostgreSQL commits nothing after such an error. Let the error through, or run that statement in a savepoint.',
      { cause },
    );
  });
}

function sendProbe(client: unknown): unknown {
  const pg = [client, ...PG_CLIENT_PATHS.map((path) => readPath(client, path))].find(isPgClient);
  if (pg) {
    // The driver reports an error before it has read the status that follows.
    const isKnownHealthy = readPath(pg, 'readyForQuery') === true && call(pg, 'getTransactionStatus') === 'T';
    return isKnownHealthy ? undefined : call(pg, 'query', PROBE);
  }
  if (readPath(client, '_activeProvider') === 'postgresql') {
    return call(withoutExtensions(client), '$queryRawUnsafe', PROBE);
  }
  // MikroORM's entity manager has a transaction of Knex's or Kysely's.
  const builder = call(client, 'getTransactionContext') ?? client;
  if (readPath(builder, 'client.dialect') === 'postgresql') return call(builder, 'raw', PROBE);
  return readPath(builder, 'isTransaction') === true
    ? call(builder, 'executeQuery', KYSELY_PROBE)
    : undefined;
}

/** Prisma's transaction without the app's extensions, which would see the statement, and might change or refuse it. */
function withoutExtensions(client: unknown): unknown {
  const isExtended = call(readPath(client, '_extensions'), 'isEmpty') === false;
  return isExtended ? withoutExtensions(readPath(client, '$parent')) : client;
}

function isPgClient(value: unknown): boolean {
  return typeof readPath(value, 'processID') === 'number' && typeof readPath(value, 'query') === 'function';
}

/** Calls the method, if the object has it. */
function call(object: unknown, name: string, ...args: unknown[]): unknown {
  const method = readPath(object, name);
  return typeof method === 'function' ? Reflect.apply(method as Method, object, args) : undefined;
}
