import { interceptSteps } from './generators.js';
import { isObject } from '../reflect/objects.js';

/**
 * If the generator throws, it goes on with what `answer` gives for the error: the items of an iterable, nothing for
 * `undefined`, or else that value as the last item. The generator is changed in place.
 */
export function continueOnFailure(
  generator: object,
  isAsync: boolean,
  answer: (error: unknown) => unknown,
): object {
  let rest: Generator | AsyncGenerator | undefined;
  interceptSteps(generator, (resume, verb, input) => {
    if (rest) return rest[verb](input);
    // What the caller throws in, or closes, is not the method's failure.
    if (verb !== 'next') return resume();
    const goOn = (error: unknown): unknown =>
      (rest = isAsync ? asyncItemsOf(answer(error)) : itemsOf(answer(error))).next();
    if (isAsync) return (resume() as Promise<unknown>).catch(goOn);
    try {
      return resume();
    } catch (error) {
      return goOn(error);
    }
  });
  return generator;
}

function* itemsOf(answer: unknown): Generator<unknown, unknown> {
  if (isObject(answer) && Symbol.iterator in answer) return yield* answer as Iterable<unknown, unknown>;
  if (answer !== undefined) yield answer;
}

async function* asyncItemsOf(pending: unknown): AsyncGenerator<unknown, unknown> {
  const answer = await pending;
  return yield* isObject(answer) && Symbol.asyncIterator in answer
    ? (answer as AsyncIterable<unknown, unknown>)
    : itemsOf(answer);
}
