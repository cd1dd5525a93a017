import { defer, lastValueFrom, Observable } from 'rxjs';
import { boot, bootWith, type Setup } from './app.js';

function subjectOf(kind: string, decorators: any[]) {
  class Subject {
    run(body, ..._rest) {
      if (kind === 'sync') return body();
      const work = async () => body();
      return kind === 'Promise' ? work() : defer(work);
    }
  }
  const returnType = Reflect.metadata('design:returntype', { sync: Object, Promise, Observable }[kind]);
  const { prototype } = Subject;
  const descriptor = Reflect.decorate(
    [...decorators, returnType],
    prototype,
    'run',
    Object.getOwnPropertyDescriptor(prototype, 'run'),
  );
  Object.defineProperty(prototype, 'run', descriptor);
  return Subject;
}

function callerOf(kind: string, subject) {
  return async (body, ...rest) => {
    const result = subject.run(body, ...rest);
    return kind === 'Observable' ? lastValueFrom(result) : result;
  };
}

/**
 * Boots a service whose one method has the given kind of result and these decorators, outermost first.
 * `call(body)` runs `body` as the method's work, and awaits the outcome.
 */
export async function methodOf(kind: string, decorators: any[], providers: any[] = [], setup?: Setup) {
  const booted = await bootWith(subjectOf(kind, decorators), providers, setup);
  return { ...booted, call: callerOf(kind, booted.subject) };
}

/** As `methodOf`, for several methods in one app. */
export async function methodsOf(methods: [kind: string, decorators: any[]][], setup?: Setup) {
  const types = methods.map(([kind, decorators]) => subjectOf(kind, decorators));
  const app = await boot(types, setup);
  return { app, calls: types.map((type, index) => callerOf(methods[index][0], app.get(type))) };
}

export const KINDS = ['sync', 'Promise', 'Observable'];
export const WAITING_KINDS = ['Promise', 'Observable'];
export const BAD_DURATIONS: any[] = [-1, NaN, '5', 2 ** 31];
export const never = () => new Promise<never>(() => {});
