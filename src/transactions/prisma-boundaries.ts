import { readPath } from '../errors/error-shapes.js';
import { followCallback, type BoundaryPlan } from './boundary-call.js';
import { followMethod } from './boundary-methods.js';
import type { FollowingApp } from './following-apps.js';

/** A transaction's `tx` has this key if its Prisma has savepoints. In older versions, `tx` has no `$transaction`. */
const SCOPE = Symbol.for('prisma.client.transaction.scope_context');
type Client = { readonly [SCOPE]?: { txId: string; scopeState: { stack: unknown[] } } } | undefined;

/** The id that the `tx` of a Prisma transaction shares with those of its savepoints. */
export const prismaTransactionId = (client: unknown): string | undefined => (client as Client)?.[SCOPE]?.txId;

const identify: BoundaryPlan['identify'] = (client) => ({
  client,
  connections: [prismaTransactionId(client)],
});
const NAME = "Prisma's $transaction";
const NEW: BoundaryPlan = { name: NAME, nesting: 'new', identify, openSavepointsOf };
const SAVEPOINT: BoundaryPlan = { name: NAME, nesting: 'savepoint', identify, isKnownInside: true };

/** Prisma does not commit while a savepoint is open. It rolls the savepoints back itself, so that takes no work here. */
function openSavepointsOf(client: unknown): (() => Promise<void>) | undefined {
  const depth = (client as Client)?.[SCOPE]?.scopeState?.stack?.length ?? 0;
  return depth > 1 ? () => Promise.resolve() : undefined;
}

export function isPrismaClient(object: object): boolean {
  return '$transaction' in object && typeof readPath(object, '_originalClient') === 'object';
}

/** Every extended client and every `tx` inherits from the original client. A batch has no callback, and is not followed. */
export function followPrismaClient(client: object, app: FollowingApp): void {
  const follow = followCallback(app, (receiver) => (prismaTransactionId(receiver) ? SAVEPOINT : NEW));
  followMethod(readPath(client, '_originalClient') as object, '$transaction', app, follow);
}
