import { captureContext } from '../context/capture-context.js';
import { interceptSteps, type GeneratorVerb } from '../results/generators.js';
import { Exit } from './exit.js';
import type { Invocation } from './invocation.js';

type Progress = IteratorResult<unknown, unknown>;

/** Runs the after-hooks when the generator ends, throws or is closed, in the async context of the call. */
export function followGenerator(generator: object, call: Invocation, isAsync: boolean): object {
  const asCalled = captureContext();
  let hasEnded = false;
  let isClosing = false;

  const end = (exit: Exit, progress?: Progress): unknown => {
    hasEnded = true;
    const deliver = (): unknown => {
      if (exit.failure) throw exit.failure.error;
      return progress;
    };
    return asCalled(() => exit.run())?.then(deliver) ?? deliver();
  };
  const stepped = (progress: Progress, verb: GeneratorVerb): unknown => {
    isClosing ||= verb === 'return';
    if (hasEnded || !progress.done) return progress;
    return end(new Exit(call, isClosing ? 'cancelled' : 'success', progress.value, isAsync), progress);
  };
  const threw = (error: unknown): unknown => {
    if (hasEnded) throw error;
    return end(new Exit(call, 'failure', error, isAsync));
  };

  interceptSteps(generator, (resume, verb) => {
    if (isAsync) return (resume() as Promise<Progress>).then((progress) => stepped(progress, verb), threw);
    let progress: Progress;
    try {
      progress = resume() as Progress;
    } catch (error) {
      return threw(error);
    }
    return stepped(progress, verb);
  });
  return generator;
}
