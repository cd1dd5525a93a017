import { types } from 'node:util';
import { finalize, Observable } from 'rxjs';
import { captureContext } from '../async/capture-context.js';
import { interceptSteps, type GeneratorVerb } from './generators.js';
import { logIfIgnored } from './ignored-rejections.js';
import { followQuery } from './lazy-query.js';
import { untilClosed, withObservableMembers } from './observables.js';
import { membersOf, withPromiseMembers } from './promise-members.js';
import type { ResultKind } from './result-kind.js';
import { keepResponseReadable } from './sdk-response.js';

export type Outcome = 'success' | 'failure' | 'cancelled';

/** The hooks that run when a result has ended. They may turn a success into a failure. */
export interface Exit {
  /** Runs the hooks. Returns a promise, which never rejects, only if one had to be awaited. */
  run(): Promise<void> | undefined;
  /** The call's failure, if it has one once the hooks have run. It is boxed, because even `undefined` can be thrown. */
  readonly failure: { readonly error: unknown } | undefined;
}

/** The after-hooks of one call, as the functions that follow its result need them. */
export interface EndOfCall {
  /** @param value the result, or the error */
  exit(outcome: Outcome, value: unknown, canWait: boolean): Exit;
  /** Runs the hooks when the promise settles, and waits for them. */
  after(promise: Promise<unknown>): Promise<unknown>;
  /** Told that a query was handed to code that may run it unseen. */
  queryLost(): void;
  fullName(): string;
}

/**
 * Runs the hooks for the promise of a method that is not `async`.
 * @param onlyWatches whether the hooks neither change nor delay the outcome, so that the caller can have the same promise
 */
export function followPromise(result: PromiseLike<unknown>, end: EndOfCall, onlyWatches: boolean): unknown {
  keepResponseReadable(result);
  const members = membersOf(result);
  // The `then` of a subclass may not show that the caller has handled the promise.
  const hasNativeThen = types.isPromise(result) && (!members || result.then === Promise.prototype.then);
  const ended = end.after(
    hasNativeThen ? result : new Promise((resolve, reject) => void result.then(resolve, reject)),
  );

  const forCaller = onlyWatches && hasNativeThen && Object.isExtensible(result) ? result : ended;
  if (members && forCaller === ended) void withPromiseMembers(ended, members, { latest: result });
  logIfIgnored(forCaller, ended, end.fullName);
  return forCaller;
}

/** Runs the hooks, in the async context of the call, each time that the caller has run or read the result to its end. */
export function followLazyResult(
  result: unknown,
  kind: Exclude<ResultKind, 'value' | 'promise'>,
  end: EndOfCall,
): unknown {
  if (kind === 'observable') return followObservable(result as Observable<unknown>, end);
  if (kind !== 'query') return followGenerator(result as object, end, kind === 'asyncGenerator');

  const inCallContext = captureContext();
  return followQuery(result as object, {
    run(start) {
      const outcome = start();
      return inCallContext(() => end.after(outcome));
    },
    lose() {
      end.queryLost();
      void inCallContext(() => end.exit('cancelled', undefined, true).run());
    },
  });
}

function followObservable(source: Observable<unknown>, end: EndOfCall): Observable<unknown> {
  const inCallContext = captureContext();
  const followed = new Observable<unknown>((subscriber) => {
    let last: unknown;
    let hasEnded = false;
    const endAs = (outcome: Outcome, value?: unknown): void => {
      if (hasEnded) return;
      hasEnded = true;
      const exit = end.exit(outcome, value, true);
      const close = (): void => (exit.failure ? subscriber.error(exit.failure.error) : subscriber.complete());
      const pending = inCallContext(() => exit.run());
      if (pending) void pending.then(close);
      else close();
    };

    const cancel = (): void => endAs('cancelled');
    untilClosed(subscriber, source)
      .pipe(finalize(cancel))
      .subscribe({
        next: (value) => subscriber.next((last = value)),
        error: (error: unknown) => endAs('failure', error),
        complete: () => subscriber.closed || endAs('success', last),
      });
  });
  return withObservableMembers(source, followed);
}

type Progress = IteratorResult<unknown, unknown>;

function followGenerator(generator: object, end: EndOfCall, isAsync: boolean): object {
  const inCallContext = captureContext();
  let hasEnded = false;
  let isClosing = false;

  const endAs = (outcome: Outcome, value: unknown, progress?: Progress): unknown => {
    hasEnded = true;
    const exit = end.exit(outcome, value, isAsync);
    const deliver = (): unknown => {
      if (exit.failure) throw exit.failure.error;
      return progress;
    };
    return inCallContext(() => exit.run())?.then(deliver) ?? deliver();
  };
  const stepped = (progress: Progress, verb: GeneratorVerb): unknown => {
    isClosing ||= verb === 'return';
    if (hasEnded || !progress.done) return progress;
    return endAs(isClosing ? 'cancelled' : 'success', progress.value, progress);
  };
  const threw = (error: unknown): unknown => {
    if (hasEnded) throw error;
    return endAs('failure', error);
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
