import { defer, lastValueFrom, Observable } from 'rxjs';
import { bootWith, type Setup } from './app.js';

/**
 * Boots a service whose one method has the given kind of result and these decorators, outermost first.
 * `call(body)` runs `body` as the method's work, and awaits the outcome.
 */
export async function methodOf(kind: string, decorators: any[], providers: any[] = [], setup?: Setup) {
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
  const booted = await bootWith(Subject, providers, setup);
  const call = async (body, ...rest) => {
    const result = booted.it.run(body, ...rest);
    return kind === 'Observable' ? lastValueFrom(result) : result;
  };
  return { ...booted, call };
}

export const KINDS = ['sync', 'Promise', 'Observable'];
export const WAITING_KINDS = ['Promise', 'Observable'];
export const BAD_DURATIONS: any[] = [-1, NaN, '5', 2 ** 31];
export const never = () => new Promise<never>(() => {});
