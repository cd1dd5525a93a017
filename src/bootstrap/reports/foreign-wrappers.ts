import { wrapperOf, type Wrapper } from '../../engine/wrapper.js';
import { isReplacedMethod } from '../../reflect/guesses/about-classes.js';
import { classOf, dataProperty, type Method } from '../../reflect/objects.js';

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
  for (let idle = wrapperOf(next, key); idle; idle = wrapperOf(next, key)) {
    next = idle.pathFor(subject).method;
  }
  const isReplaced = typeof next === 'function' && isReplacedMethod(classOf(last.definer), key, next);
  return isReplaced ? [...positions, wrappers.length] : positions;
}
