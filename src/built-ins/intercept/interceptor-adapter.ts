import { Injectable, type NestInterceptor, type Type } from '@nestjs/common';
import {
  defer,
  from,
  isObservable,
  lastValueFrom,
  mergeAll,
  of,
  NEVER,
  ReplaySubject,
  Subject,
  takeUntil,
  type Observable,
} from 'rxjs';
import { AdviceUsageError, type Advice, type AroundCall, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { captureContext } from '../../async/capture-context.js';
import { isAsyncFunction } from '../../reflect/objects.js';
import { withMethods } from '../../options/option-rules.js';
import { withQueryParking } from '../../results/park-query.js';
import { kindOf } from '../../results/result-kind.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { onlyAsBuilt } from '../../results/wrap-result.js';
import { fullNameOf, refuseGenerator, requireWaitable } from '../../options/method-checks.js';
import { MethodContext } from './method-context.js';

type InterceptedCall = AroundCall<Type<NestInterceptor>, unknown, Site>;

/** The advice behind `@Intercept`. Its options are the interceptor's class. */
@Injectable()
export class InterceptorAdapter implements Advice<Type<NestInterceptor>, unknown, Site> {
  static inject(interceptor: Type<NestInterceptor>): Type[] {
    if (typeof interceptor === 'function') return [interceptor];
    throw new AdviceUsageError('Give it the class of an interceptor that is a provider.');
  }

  prepare(site: Site<Type<NestInterceptor>>): Site {
    const interceptor = site.injected[0] as NestInterceptor | undefined;
    checkOptions(
      { interceptor },
      { interceptor: withMethods('a provider with an intercept method', 'intercept') },
    );
    refuseGenerator(site);
    if (isAsyncFunction(interceptor?.intercept)) {
      requireWaitable(site, `${site.options.name} is asynchronous, so it`);
    }
    return site;
  }

  around(call: InterceptedCall): unknown {
    const { returns } = call.prepared;
    if (returns !== 'observable') return interceptUnlessQuery(call);
    const inCallContext = captureContext();
    return defer(() => inCallContext(() => intercept(call, (result) => result as Observable<unknown>)));
  }
}

/**
 * The interceptor starts at the call, since it has to come before the method. If the method returns a lazy query, the
 * query is parked and the interceptor waits until the caller awaits it. If the caller runs the query in any other way,
 * the interceptor is unsubscribed, so that it can clean up.
 */
function interceptUnlessQuery(call: InterceptedCall): unknown {
  const bypassed = new Subject<void>();
  return withQueryParking(
    (park) => {
      if (call.prepared.returns !== 'promise') return interceptUndeclared(call, park, bypassed);
      return lastValueOf(() => intercept(call, (result) => Promise.resolve(park(result)), bypassed));
    },
    () => ({
      resume: (start, kind) => (kind === 'asBuilt' ? start() : undefined),
      cancel: () => bypassed.next(),
      later: onlyAsBuilt(call, 'Intercept', (start) => lastValueOf(() => intercept(call, start))),
    }),
  );
}

function lastValueOf(subscribe: () => Observable<unknown>): Promise<unknown> {
  return lastValueFrom(defer(subscribe), { defaultValue: undefined });
}

function intercept(
  call: InterceptedCall,
  adapt: (result: unknown) => Observable<unknown> | Promise<unknown>,
  bypassed: Observable<void> = NEVER,
): Observable<unknown> {
  const context = new MethodContext(call, call.prepared);
  const handle = (): Observable<unknown> => {
    // As in Nest, the method runs in the async context in which the interceptor called `handle`.
    const inHandleContext = captureContext();
    return defer(() => adapt(inHandleContext(() => call.proceed(context.args))));
  };
  const stream = (call.injected[0] as NestInterceptor).intercept(context, { handle });
  return (isObservable(stream) ? stream : from(stream).pipe(mergeAll())).pipe(takeUntil(bypassed));
}

/**
 * For a method with no declared return type. If it returns a promise or a query, the caller gets a promise. If it
 * returns a plain value, the interceptor has to finish synchronously.
 */
function interceptUndeclared(
  call: InterceptedCall,
  park: (result: unknown) => unknown,
  bypassed: Observable<void>,
): unknown {
  const refuse = (problem: string): AdviceUsageError =>
    new AdviceUsageError(
      `${call.options.name} on ${fullNameOf(call)} ${problem}. Declare the method's return type as a Promise or an Observable.`,
    );
  let isPromised = false;
  const stream = intercept(
    call,
    (result) => {
      const kind = kindOf(result);
      if (kind === 'value') return of(result);
      if (kind !== 'promise' && kind !== 'query') {
        throw refuse('got a result that it would have to subscribe to');
      }
      isPromised = true;
      return Promise.resolve(park(result));
    },
    bypassed,
  );
  const outcome = new ReplaySubject<unknown>(1);
  const subscription = stream.subscribe(outcome);
  if (isPromised) return lastValueFrom(outcome, { defaultValue: undefined });

  let last: unknown;
  let finish = (): unknown => {
    subscription.unsubscribe();
    throw refuse('did not finish at once, and the method is synchronous');
  };
  outcome.subscribe({
    next: (value) => (last = value),
    complete: () => (finish = () => last),
    error: (error: unknown) =>
      (finish = () => {
        throw error;
      }),
  });
  return finish();
}

/** Runs a `NestInterceptor` provider on any method, and keeps the method's kind of result. */
export const Intercept = builtIn('Intercept', InterceptorAdapter);
