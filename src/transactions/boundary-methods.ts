import { imitate } from '../engine/signature.js';
import { getOrAdd, ownProperty, parentOf, type Key, type Method } from '../reflect/objects.js';
import { isAnyAppRunning, type FollowingApp } from './following-apps.js';

/** Makes one call of a method that may begin a transaction. */
export type FollowCall = (method: Method, receiver: unknown, args: unknown[]) => unknown;

/** Who follows the calls of one method of one object. Apps may share the object, and the newest open one counts. */
export class Followers {
  private all: { readonly app: FollowingApp; readonly follow: FollowCall }[] = [];

  get current(): FollowCall | undefined {
    const open = this.all.findLast(({ app }) => !app.isClosed);
    // A call that outlasts the shutdown may still begin a transaction, and its `afterCommit` must still wait.
    return (open ?? (isAnyAppRunning() ? undefined : this.all.at(-1)))?.follow;
  }

  add(app: FollowingApp, follow: FollowCall): void {
    this.all = [...this.all.filter((other) => !other.app.isClosed && other.app !== app), { app, follow }];
  }
}

const followersByObject = new WeakMap<object, Map<Key, Followers>>();
const wrappedKeys = new WeakMap<object, Set<Key>>();

export function followersOf(object: object, key: Key): Followers {
  const byKey = getOrAdd(followersByObject, object, () => new Map());
  return getOrAdd(byKey, key, () => new Followers());
}

/** Follows the calls of one object's method. Its class is left as it is. Returns `false` if the object is frozen. */
export function followMethod(object: object, key: Key, app: FollowingApp, follow: FollowCall): boolean {
  const followers = followersOf(object, key);
  followers.add(app, follow);
  return wrapOnce(object, key, () => followers.current);
}

/**
 * Gives the holder a method that passes its calls through `followerOf(receiver)`. It stays for good, and is inert while no
 * app follows it. It is no advice, because pointcuts skip some providers, and a transaction must never be missed.
 */
export function wrapOnce(
  holder: object,
  key: Key,
  followerOf: (receiver: unknown) => FollowCall | undefined,
): boolean {
  const keys = getOrAdd(wrappedKeys, holder, () => new Set());
  if (keys.has(key)) return true;
  const own = ownProperty(holder, key);
  // An inherited method is looked up at each call, so that advice which is added to the class later still runs.
  const find = (): Method => (own?.value ?? Reflect.get(parentOf(holder)!, key, holder)) as Method;
  function followed(this: unknown, ...args: unknown[]): unknown {
    const follow = followerOf(this);
    return follow ? follow(find(), this, args) : Reflect.apply(find(), this, args);
  }
  const value = imitate(find(), followed);
  const isWrapped = Reflect.defineProperty(
    holder,
    key,
    own ? { value } : { value, writable: true, configurable: true },
  );
  if (isWrapped) keys.add(key);
  return isWrapped;
}
