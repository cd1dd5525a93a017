// As exported.ts: uses whose types TypeScript cannot reduce to plain ones, and so has to name.
import { Advise, Advisor, AdvisorModule, After, Around, Auditable, combineAdvisors } from 'nestjs-advisor';
import { ContextVariable, createAdvisor, currentSignal, currentTransaction, Exclusive } from 'nestjs-advisor';
import { Fallback, Intercept, Loggable, optionsFrom, outsideTransaction, Retryable } from 'nestjs-advisor';
import {
  SkipAdvice,
  TimeLimited,
  type Advice,
  type Call,
  type CallbackCall,
  type Site,
} from 'nestjs-advisor';
import type { AdviceEvent, AdvisorOptions, AroundCall, AuditRecord, RunCall } from 'nestjs-advisor';
import type { AroundCallbackCall, CallbackError, Pointcut, TransactionBoundary } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict, CacheTransaction } from 'nestjs-advisor/cache';
import { Measurable, OtelAdviceModule, Traceable } from 'nestjs-advisor/opentelemetry';
import {
  CircuitBreaker,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  Resilient,
} from 'nestjs-advisor/resilience';
import { withAdvice } from 'nestjs-advisor/testing';

export class TwoHooks {
  before(_call: Call<{ use: string }>) {}
  after(_call: Call<{ use: string }>) {}
}
export class TwoOptions {
  prepare(_site: Site<{ use: string }>) {}
  before(_call: Call<{ max: number }, unknown, unknown, [id: number]>) {}
  after(_call: Call<{ max: number }, unknown, unknown, [id: number]>) {}
}
export class Orders {
  place(id: number) {
    return id;
  }
}

export const Two = createAdvisor(TwoHooks);
export const TwoWithDefault = createAdvisor(TwoHooks, { use: 'a' });
export const Both = createAdvisor(TwoOptions);
export const BothWithDefault = createAdvisor(TwoOptions, { use: 'a' });
export const BothUsed = Advise(TwoOptions, { use: 'a', max: 1 });

export const make = <Instance extends object>(advice: new () => Instance) => createAdvisor(advice);
export const makeFor = <Options extends object>(advice: new () => Advice<Options>) => createAdvisor(advice);
export const makeWith = <Options extends { use: string }>(advice: new () => Advice<Options>) =>
  createAdvisor(advice, { use: 'a' } as never);
export const Made = make(TwoHooks);

export const forwardsTwo = (...args: Parameters<typeof Two>) => Two(...args);
export const forwardsRetryable = (...args: Parameters<typeof Retryable>) => args;
export const forwardsLoggable = (...args: Parameters<typeof Loggable>) => args[0];
export const forwardsCacheable = (...args: Parameters<typeof Cacheable>) => args[0];
export const forwardsFallback = (...args: Parameters<typeof Fallback>) => args[0];
export const forwardsExclusive = (...args: Parameters<typeof Exclusive>) => args[0];

export const rootDecorators = { Auditable, Exclusive, Fallback, Intercept, Loggable, Retryable, TimeLimited };
export const cacheDecorators = { Cacheable, CacheEvict, CacheTransaction };
export const otherDecorators = { Measurable, Traceable, CircuitBreaker, ConcurrencyLimit, Resilient };
export const RenamedRetryable = Retryable;
export const RenamedCacheable = Cacheable;
export const functions = { Advise, After, Around, combineAdvisors, createAdvisor, optionsFrom, SkipAdvice };
export const RenamedCreate = createAdvisor;
export const RenamedAfter = After;
export const renamedWith = withAdvice;
export const modules = { AdvisorModule, CacheAdviceModule, OtelAdviceModule, ResilienceAdviceModule };
export const forRootAsync = AdvisorModule.forRootAsync.bind(AdvisorModule);
export const cacheAsync = CacheAdviceModule.forRootAsync.bind(CacheAdviceModule);

export const AfterPlace = After(Orders, 'place');
export const AroundPlace = () => Around(Orders, 'place');
export const afterAny = <Subject extends Orders>(type: new () => Subject) => After(type, 'place' as never);
export const Skipped = SkipAdvice(TwoHooks);
export const variable = new ContextVariable<string>();
export const signal = () => currentSignal();

export const transaction = () => currentTransaction();
export const afterEnd = () => currentTransaction()?.afterEnd;
export const outside = <Result>(work: () => Result) => outsideTransaction(work);
export const boundaries = (options: AdvisorOptions) => options.transactions;
export const provider = (boundary: TransactionBoundary) => boundary.provider;

export const ofSite = (site: Site) => ({ ...site });
export const ofCall = (call: AroundCall & RunCall) => ({ ...call });
export const ofOptions = (options: AdvisorOptions) => ({ ...options });
export const ofPointcut = (pointcut: Pointcut) => ({ ...pointcut });
export const ofRecord = (record: AuditRecord) => ({ ...record });
export const ofEvent = (event: AdviceEvent) => ({ ...event });
export const ofError = (error: CallbackError) => ({ ...error });
export const argsOf = <Subject, Name extends keyof Subject>(call: CallbackCall<Subject, Name>) => call.args;
export const proceed = <Subject, Name extends keyof Subject>(call: AroundCallbackCall<Subject, Name>) =>
  call.proceed();
export const described = (advisor: Advisor) => advisor.describe().map((method) => ({ ...method }));
export const attach = (advisor: Advisor) => advisor.after(Orders, 'place', () => {});
export const after = (advisor: Advisor) => advisor.after.bind(advisor);
