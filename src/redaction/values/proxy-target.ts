import { inspect } from 'node:util';
import { getOrAdd } from '../../reflect/objects.js';

const targets = new WeakMap<object, object | null>();

/**
 * The object behind a Proxy, such as the stored fields of a Prisma row or the items of a Mongoose array. No trap runs.
 * It is `null` if the target is empty, a function or another Proxy: the traps then hold all that there is to show.
 */
export function targetOf(proxy: object): object | null {
  return typeof proxy === 'function' ? null : getOrAdd(targets, proxy, () => findTarget(proxy));
}

/**
 * Only `util.inspect` can look behind a Proxy. It prints the target and then the handler, and pushes each onto its
 * list `seen` meanwhile. The `null` before the Proxy makes it call `stylize`, which gives access to that list.
 * Should Node ever change this, no target is found.
 */
function findTarget(proxy: object): object | null {
  const printed: object[] = [];
  function stylize(this: { seen?: object[] } | undefined, text: string): string {
    const seen = this?.seen;
    if (Array.isArray(seen) && !Object.hasOwn(seen, 'push')) {
      seen.push = (object: object): number => {
        printed.push(object);
        return Array.prototype.push.call(seen, object);
      };
    }
    return text;
  }
  const options = { showProxy: true, customInspect: false, getters: false, colors: false, stylize };
  // `showHidden` gives an empty array something to print, its `length`.
  const sizes = { depth: 2, maxArrayLength: 2, maxStringLength: 0, showHidden: Array.isArray(proxy) };
  inspect([null, proxy], { ...options, ...sizes });
  const [target, handler] = printed;
  return handler === undefined ? null : target!;
}
