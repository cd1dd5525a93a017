import { AdviceUsageError } from '../../core.js';
import { isThenable } from '../../results/result-kind.js';
import { NotEncodable } from '../cache/encoding.js';
import { KeyEncoder } from '../cache/keys/key-encoder.js';
import { loosen } from '../cache/keys/loose-keys.js';
import type { LockedCall } from './exclusive-options.js';

const MAX_KEYS = 100;

/**
 * The texts that stand for a call's locks, which may hold secrets. They are in the order to take them in. That is the
 * same for every call in every process, so no two calls can each hold what the other waits for.
 */
export function lockKeysOf(call: LockedCall): readonly string[] {
  const { options, prepared } = call;
  if (options.key) return [textOf(call, options.key(call))];
  if (!options.keys) return prepared.defaultKeys;
  const list: unknown = options.keys(call);
  if (!Array.isArray(list)) {
    throw badKey(
      call,
      isThenable(list) ? 'a promise' : 'no array',
      'Return an array of ids, or use "key" for one.',
    );
  }
  const texts = new Set<string>();
  for (const key of list) {
    if (texts.add(textOf(call, key)).size > MAX_KEYS) {
      throw badKey(
        call,
        `more than ${MAX_KEYS} keys`,
        'Split the work, or lock something that they all belong to.',
      );
    }
  }
  // By code unit, which no locale changes.
  return [...texts].sort();
}

/**
 * Keys that could mean one thing, such as `1` and `'1'`, get the same text: sharing a lock needlessly costs only a wait,
 * while failing to share it can lose an update.
 */
function textOf(call: LockedCall, key: unknown): string {
  const refuse = (given: string): AdviceUsageError =>
    call.options.keys
      ? badKey(call, `a list with ${given}`, 'List the ids of what the call must have to itself.')
      : badKey(call, given, 'Return the id of what the call must have to itself.');
  if (key === undefined) throw refuse('undefined');
  try {
    return JSON.stringify([call.prepared.uniqueName, loosen([new KeyEncoder().encode(key)])]);
  } catch (error) {
    throw error instanceof NotEncodable ? refuse(error.message) : error;
  }
}

function badKey(call: LockedCall, given: string, fix: string): AdviceUsageError {
  const option = call.options.keys ? 'keys' : 'key';
  return new AdviceUsageError(
    `The "${option}" of Exclusive on ${call.prepared.fullName} gave ${given}. ${fix}`,
  );
}
