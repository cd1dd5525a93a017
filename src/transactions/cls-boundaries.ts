import { readPath } from '../errors/error-shapes.js';
import { BoundaryCall, type BoundaryPlan } from './boundary-call.js';
import { callbackIndexIn, followMethod } from './boundary-methods.js';
import type { Nesting } from './boundary-watch.js';
import type { FollowingApp } from './following-apps.js';
import { leaveConnection } from './in-force.js';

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
    // With its query runner, a savepoint of TypeORM's finds a transaction that this boundary has only joined.
    return { client, connections: [host, readPath(client, 'queryRunner') ?? host] };
  };
  followMethod(host, 'withTransaction', app, (method, receiver, args) => {
    const isActive = host.isTransactionActive();
    const nesting = nestingOf(typeof args[0] === 'string' ? args[0] : 'REQUIRED', isActive, host);
    const index = callbackIndexIn(args);
    if (!nesting || index < 0) return Reflect.apply(method, receiver, args);
    const plan = {
      name: 'TransactionHost#withTransaction',
      nesting,
      isKnownInside: nesting !== 'new',
      identify,
    };
    return new BoundaryCall(app, plan).run(method, receiver, args, index);
  });
  followMethod(host, 'withoutTransaction', app, (method, receiver, args) =>
    leaveConnection(host, () => Reflect.apply(method, receiver, args)),
  );
}

/** What the host really does for a propagation. Nothing if it runs the callback outside a transaction, or refuses. */
function nestingOf(propagation: string, isActive: boolean, host: TransactionHost): Nesting | undefined {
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
