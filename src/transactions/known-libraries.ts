import { readPath } from '../errors/error-shapes.js';
import { isObject } from '../reflect/objects.js';
import { followCallback, type BoundaryPlan } from './boundary-call.js';
import { followMethod } from './boundary-methods.js';
import { followTransactionHost, isTransactionHost } from './cls-boundaries.js';
import type { FollowingApp } from './following-apps.js';
import { followDataSource, isDataSource } from './typeorm-boundaries.js';

/** A library whose boundaries `transactions: true` follows. It is known by shape, since an app has only some packages. */
export interface KnownLibrary {
  readonly name: string;
  isProvider(object: object): boolean;
  follow(object: object, app: FollowingApp): void;
}

const LIBRARIES: readonly KnownLibrary[] = [
  { name: '@nestjs-cls/transactional', isProvider: isTransactionHost, follow: followTransactionHost },
  { name: 'TypeORM', isProvider: isDataSource, follow: followDataSource },
  { name: 'Prisma', isProvider: isPrismaClient, follow: followPrismaClient },
];

/** The library that a provider's object comes from, if it has well-known boundaries. */
export function libraryOf(object: unknown): KnownLibrary | undefined {
  try {
    return isObject(object) ? LIBRARIES.find((library) => library.isProvider(object)) : undefined;
  } catch {
    // The proxies of nestjs-cls throw outside a request.
    return undefined;
  }
}

const PRISMA: BoundaryPlan = {
  name: "Prisma's $transaction",
  nesting: 'new',
  identify: (client) => ({ client, connections: [] }),
};

function isPrismaClient(object: object): boolean {
  return '$transaction' in object && typeof readPath(object, '_originalClient') === 'object';
}

/** Every extended client inherits from the original one. A batch has no callback, and is not followed. */
function followPrismaClient(client: object, app: FollowingApp): void {
  const follow = followCallback(app, () => PRISMA);
  followMethod(readPath(client, '_originalClient') as object, '$transaction', app, follow);
}
