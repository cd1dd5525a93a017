import { Injectable, type NestInterceptor, type Type } from '@nestjs/common';
import { defer, from, isObservable, lastValueFrom, mergeAll, of, ReplaySubject, type Observable } from 'rxjs';
import { AdviceUsageError, createAdvisor, type Advice, type AroundCall, type Site } from '../../core.js';
import { checkOptions } from '../../errors/check-options.js';
import { captureContext } from '../../support/async-context.js';
import { isAsyncFunction } from '../../support/objects.js';
import { withMethods } from '../../support/option-rules.js';
import { kindOf } from '../../support/result-kind.js';
import { placeOf, refuseGenerator, requireWaitable } from '../shared/sites.js';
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
    if (returns === 'unknown') return interceptUndeclared(call);
    const asCalled = captureContext();
    const intercepted = defer(() =>
      asCalled(() =>
        intercept(call, (result) =>
          returns === 'promise' ? Promise.resolve(result) : (result as Observable<unknown>),
        ),
      ),
    );
    return returns === 'promise' ? lastValueFrom(intercepted, { defaultValue: undefined }) : intercepted;
  }
}

function intercept(
  call: InterceptedCall,
  adapt: (result: unknown) => Observable<unknown> | Promise<unknown>,
): Observable<unknown> {
  const context = new MethodContext(call, call.prepared);
  const handle = (): Observable<unknown> => {
    // As in Nest, the method runs in the async context in which the interceptor called `handle`.
    const asHandled = captureContext();
    return defer(() => adapt(asHandled(() => call.proceed(context.args))));
  };
  const stream = (call.injected[0] as NestInterceptor).intercept(context, { handle });
  return isObservable(stream) ? stream : from(stream).pipe(mergeAll());
}

/** The kind of result shows only once the method has run: a promise stays one, and a value has to be ready at once. */
function interceptUndeclared(call: InterceptedCall): unknown {
  const refuse = (problem: string): AdviceUsageError =>
    new AdviceUsageError(
      `${call.options.name} on ${placeOf(call)} ${problem}. Declare the method's return type as a Promise or an Observable.`,
    );
  let isPromised = false;
  const stream = intercept(call, (result) => {
    const kind = kindOf(result, false);
    if (kind === 'value') return of(result);
    if (kind !== 'promise') throw refuse('got a result that it would have to subscribe to');
    isPromised = true;
    return result as Promise<unknown>;
  });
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
export const Intercept = createAdvisor(InterceptorAdapter);
