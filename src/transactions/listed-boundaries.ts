import { AdviceUsageError, NonExistingMethodError } from '../errors/advisor.error.js';
import { warnOnce } from '../logging/say-once.js';
import { checkOptions } from '../options/check-options.js';
import { suggestNearest } from '../options/nearest-name.js';
import { aKey, aToken, oneOf, required, type Rules } from '../options/option-rules.js';
import { classNameOf, dataProperty, isObject, lineageOf, type Token } from '../reflect/objects.js';
import { followCallback, type BoundaryPlan } from './boundary-call.js';
import { followMethod } from './boundary-methods.js';
import type { FollowingApp } from './following-apps.js';

/** A method of the app's own that begins transactions, for the `transactions` option of `AdvisorModule`. */
export interface TransactionBoundary {
  /** The token of the provider that has the method. The methods of one provider share a connection. */
  provider: Token;
  /** It runs its first function argument in a transaction, and commits unless that function fails. */
  method: string | symbol;
  /** What a call is inside another transaction of that provider: part of it, a savepoint in it, or a new one. */
  nested: 'join' | 'savepoint' | 'new';
}

const RULES: Rules<TransactionBoundary> = {
  provider: required(aToken),
  method: required(aKey),
  nested: required(oneOf('join', 'savepoint', 'new')),
};

const SUBJECT = 'The "transactions" of AdvisorModule';

/** Throws unless the items are well formed, and no two are about one method. */
export function checkBoundaries(items: readonly TransactionBoundary[]): void {
  for (const [index, item] of items.entries()) {
    checkOptions(item, RULES, `${SUBJECT}, at index ${index}`);
    const isSame = ({ provider, method }: TransactionBoundary): boolean =>
      provider === item.provider && method === item.method;
    if (items.findIndex(isSame) < index) {
      throw new AdviceUsageError(`${SUBJECT} list ${nameOf(item)} twice. Keep one item.`);
    }
  }
}

export function missingProvider(item: TransactionBoundary): AdviceUsageError {
  return new AdviceUsageError(
    `${SUBJECT} list ${nameOf(item)}, but the app has no such provider. Add it to the "providers" of a module ` +
      'that is not lazy, or give the token that it is provided under.',
  );
}

/**
 * Follows the item's method on one object that its provider has given. Throws if that cannot be done.
 * @param connection the same for all items of the provider
 */
export function followListed(
  object: unknown,
  item: TransactionBoundary,
  connection: unknown,
  app: FollowingApp,
): void {
  const name = nameOf(item);
  if (!isObject(object) || typeof dataProperty(object, item.method) !== 'function') {
    const names = isObject(object) ? lineageOf(object).flatMap((one) => Object.getOwnPropertyNames(one)) : [];
    const hint =
      suggestNearest(String(item.method), names) || ' Name the method that runs a callback in a transaction.';
    throw new NonExistingMethodError(`${SUBJECT} list ${name}, but that provider has no such method.${hint}`);
  }
  const plan: BoundaryPlan = {
    name,
    nesting: item.nested,
    identify: (client) => ({ client, connections: [connection] }),
  };
  const warn = (): void =>
    warnOnce(
      app,
      `${name} was called without a function, so that transaction is not followed. List a method that takes the ` +
        "transaction's work as a callback.",
    );
  const follow = followCallback(app, () => plan, warn);
  if (followMethod(object, item.method, app, follow)) return;
  throw new AdviceUsageError(
    `${SUBJECT} list ${name}, but that object is frozen. List a provider that is not.`,
  );
}

function nameOf({ provider, method }: TransactionBoundary): string {
  return `${typeof provider === 'function' ? classNameOf(provider) : String(provider)}#${String(method)}`;
}
