import { warnLoudly } from '../logging/warn-loudly.js';
import { isPlainObject, sourceOf } from '../reflect/objects.js';
import { titleOf, type Invocation } from './invocation.js';
import { nameOf } from './use.js';

/** An arrow that only assigns, or calls a method such as `Set#delete`, gives a boolean that nobody meant as an answer. */
const SIDE_EFFECT_ARROW =
  /^(async\s*)?(\([^)]*\)|[\w$]+)\s*=>[\s(]*(await )?([\w$.#]+\s*=[^=>]|[^{&|=]+\.(delete|emit|publish|send|write)\()/;

/** Keeps later calls fast. `isFirstTime` would read the clock on each. */
const examined = new WeakSet<object>();

/** Warns that a `before` has returned `false` or an Observable, which can refuse a call in a guard, but not in a hook. */
export function warnOfAnswer(call: Invocation, answer: unknown): void {
  const { advice, use, onFailure, reporter } = call.layer;
  if (onFailure === 'passive' || examined.has(advice)) return;
  examined.add(advice);
  // What `ClientProxy#emit` gives has a `connect`, and runs without a subscriber.
  if (answer === false ? SIDE_EFFECT_ARROW.test(sourceOf(advice.before!)) : 'connect' in (answer as object)) {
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
