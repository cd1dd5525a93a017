import { warnLoudly } from '../logging/say-once.js';
import { isSideEffectArrow } from '../reflect/guesses/about-functions.js';
import { isPlainObject } from '../reflect/objects.js';
import { titleOf, type LayerCall } from './layer-call.js';
import { nameOf } from './use.js';

/** Keeps later calls fast. `isFirstTime` would read the clock on each. */
const examined = new WeakSet<object>();

/** Warns that a `before` has returned `false` or an Observable, which can refuse a call in a guard, but not in a hook. */
export function warnOfAnswer(call: LayerCall, answer: unknown): void {
  const { advice, use, onFailure, reporter } = call.layer;
  if (onFailure === 'passive' || examined.has(advice)) return;
  examined.add(advice);
  // What `ClientProxy#emit` gives has a `connect`, and runs without a subscriber.
  if (answer === false ? isSideEffectArrow(advice.before!) : 'connect' in (answer as object)) {
    return;
  }
  const [what, fix] =
    answer === false
      ? ['false', 'If false means nothing here, return nothing.']
      : [
          'an Observable, which nothing subscribes to',
          'To wait for it, await lastValueFrom() of it in an async hook.',
        ];
  warnLoudly(
    reporter,
    // Callbacks, whose hooks are plain objects, often have no name.
    `answer from ${isPlainObject(advice) ? use.origin.toString() : nameOf(use)}`,
    `The before hook of ${titleOf(call)} returned ${what}, and the call went on. To refuse a call, throw an ` +
      `exception such as ForbiddenException. ${fix}`,
  );
}
