import { afterEach, jest } from '@jest/globals';
import { ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { AsyncResource } from 'node:async_hooks';
import { methodsOf } from './kinds.js';

afterEach(() => void jest.useRealTimers());

/** Fake timers that, like real ones, run a callback in the async context that set it. */
export function useFakeTime() {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask'] });
  for (const name of ['setTimeout', 'setInterval']) {
    const set = globalThis[name];
    const bound = (callback, ...rest) => set(AsyncResource.bind(callback), ...rest);
    globalThis[name] = Object.assign(bound, set);
  }
}

export const pass = (ms: number) => jest.advanceTimersByTimeAsync(ms);

/** Follows a call. `outcome` is 'pending', and then its value or the name of its error. */
export function follow(call: Promise<unknown>) {
  const followed: { outcome: any; error?: any } = { outcome: 'pending' };
  call.then(
    (outcome) => Object.assign(followed, { outcome }),
    (error) => Object.assign(followed, { outcome: error?.name, error }),
  );
  return followed;
}

/** Lets `ms` pass, and gives the outcomes of these calls. */
export async function outcomesAfter(ms: number, ...calls: Promise<unknown>[]) {
  const followed = calls.map(follow);
  await pass(ms);
  return followed.map(({ outcome }) => outcome);
}

export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

/** Boots a method of this kind for each stack of decorators, and starts the fake time. */
export async function guarded(kind: string, ...stacks: any[][]) {
  const { calls } = await methodsOf(
    stacks.map((stack) => [kind, stack]),
    { imports: [ResilienceAdviceModule.forRoot()] },
  );
  useFakeTime();
  return calls;
}

/** Runs the work on a fake clock, to its end, and says when that was. */
export async function timed(work) {
  jest.useFakeTimers({ now: 0, doNotFake: ['nextTick'] });
  const ending = Promise.allSettled([work()]).then(([settled]: any) => ({
    ...settled,
    at: Date.now(),
    timers: jest.getTimerCount(),
  }));
  await jest.runAllTimersAsync();
  return ending;
}
