import { readPath } from '../errors/error-shapes.js';
import { followCallback, type BoundaryPlan } from './boundary-call.js';
import { followMethod } from './boundary-methods.js';
import type { Nesting } from './boundary-watch.js';
import type { FollowingApp } from './following-apps.js';
import { leaveConnection } from './in-force.js';
import { prismaTransactionId } from './prisma-boundaries.js';

/** The `TransactionHost` of @nestjs-cls/transactional. There is one for each named connection. */
interface TransactionHost {
  readonly tx: unknown;
  isTransactionActive(): boolean;
}

export function isTransactionHost(object: object): boolean {
  return (
    'withoutTransaction' in object && typeof readPath(object, '_options.wrapWithTransaction') === 'function'
  );
}

export function followTransactionHost(object: object, app: FollowingApp): void {
  const host = object as TransactionHost;
  const identify: BoundaryPlan['identify'] = () => {
    const client = host.tx;
    // By the second of these, a savepoint of TypeORM's or Prisma's finds a transaction that this boundary has only joined.
    return {
      client,
      connections: [host, readPath(client, 'queryRunner') ?? prismaTransactionId(client) ?? host],
    };
  };
  const planFor = (_host: unknown, [propagation]: readonly unknown[]): BoundaryPlan | undefined => {
    const nesting = nestingOf(typeof propagation === 'string' ? propagation : 'REQUIRED', host);
    const name = 'TransactionHost#withTransaction';
    return nesting && { name, nesting, isKnownInside: nesting !== 'new', identify };
  };
  followMethod(host, 'withTransaction', app, followCallback(app, planFor));
  followMethod(host, 'withoutTransaction', app, (method, receiver, args) =>
    leaveConnection(host, () => Reflect.apply(method, receiver, args)),
  );
}

/** What the host really does for a propagation. Nothing if it runs the callback outside a transaction, or refuses. */
function nestingOf(propagation: string, host: TransactionHost): Nesting | undefined {
  const isActive = host.isTransactionActive();
  switch (propagation) {
    case 'REQUIRED':
      return isActive ? 'join' : 'new';
    case 'REQUIRES_NEW':
      return 'new';
    case 'NESTED':
      return isActive && readPath(host, '_options.wrapWithNestedTransaction') ? 'savepoint' : 'new';
    case 'MANDATORY':
    case 'SUPPORTS':
      return isActive ? 'join' : undefined;
    default:
      return undefined;
  }
}
