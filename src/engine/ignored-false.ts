import { warnLoudly } from '../logging/warn-loudly.js';
import { isPlainObject, sourceOf } from '../reflect/objects.js';
import { titleOf, type Invocation } from './invocation.js';

/** An arrow that only assigns, or calls a method such as `Set#delete`, gives a boolean that nobody meant as an answer. */
const SIDE_EFFECT_ARROW =
  /^(async\s*)?(\([^)]*\)|[\w$]+)\s*=>[\s(]*(await )?([\w$.#]+\s*=[^=>]|[^{&|=]+\.(delete|emit|publish|send|write)\()/;

/** Keeps later calls fast. `isFirstTime` would read the clock on each. */
const examined = new WeakSet<object>();

/** Warns that a `before` has returned `false`, which refuses a call in a guard, but not in a hook. */
export function warnOfFalse(call: Invocation): void {
  const { advice, name, origin, onFailure, reporter } = call.link;
  if (onFailure === 'passive' || examined.has(advice)) return;
  examined.add(advice);
  if (SIDE_EFFECT_ARROW.test(sourceOf(advice.before!))) return;
  warnLoudly(
    reporter,
    // Callbacks, whose hooks are plain objects, often have no name.
    `false from ${isPlainObject(advice) ? origin.toString() : name}`,
    `The before hook of ${titleOf(call)} returned false, and the call went on. To refuse a call, throw an ` +
      'exception such as ForbiddenException. If false means nothing here, return nothing.',
  );
}
