import { wrapperOf, type Wrapper } from '../../engine/wrapper.js';
import { classOf, dataProperty, sourceOf, type Method } from '../../reflect/objects.js';

/**
 * Where other code, such as `@Transactional`, has replaced a method with a function of its own.
 * @param wrappers the wrapper of each advice on the method, outermost first
 * @returns for each such function, how many advice are outside it. Neighbouring ones count as one.
 */
export function foreignWrappersAmong(wrappers: readonly Wrapper[], subject: object): number[] {
  const last = wrappers.at(-1)!;
  const { key, field } = last.location;
  let next = dataProperty(subject, key) as Method | undefined;
  // An accessor, or a method that a getter binds.
  if (field !== 'value' || typeof next !== 'function') return [];

  const positions: number[] = [];
  let passed: readonly Wrapper[] = [];
  for (const [index, wrapper] of wrappers.entries()) {
    // Wrappers that have no advice at present may lie in between.
    while (!passed.includes(wrapper)) {
      const entered: Wrapper | undefined = wrapperOf(next, key);
      if (!entered) positions.push(index);
      ({ wrappers: passed, method: next } = (entered ?? wrapper).pathFor(subject));
    }
  }
  for (let idle = wrapperOf(next, key); idle; idle = wrapperOf(next, key))
    next = idle.pathFor(subject).method;
  return isReplaced(next, last) ? [...positions, wrappers.length] : positions;
}

/** Whether the source of the class declares the method, with other code than this function's. */
function isReplaced(method: Method, { definer, location: { key } }: Wrapper): boolean {
  const source = sourceOf(classOf(definer));
  if (typeof key !== 'string' || !/^[\w$]+$/.test(key) || !source.startsWith('class')) return false;
  if (typeof method !== 'function' || source.includes(sourceOf(method))) return false;
  return new RegExp(`(?<![\\w$.])${key.replaceAll('$', '\\$')}\\s*\\(`).test(source);
}
