import { isObject } from '../reflect/objects.js';
import { followTransactionHost, isTransactionHost } from './cls-boundaries.js';
import type { FollowingApp } from './following-apps.js';
import { followPrismaClient, isPrismaClient } from './prisma-boundaries.js';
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
