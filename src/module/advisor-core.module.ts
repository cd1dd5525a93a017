import { Catch, Global, Module } from '@nestjs/common';
import type { ExceptionFilter, OnModuleInit } from '@nestjs/common';
import { APP_FILTER, ExternalContextCreator, HttpAdapterHost } from '@nestjs/core';
import { ShutdownHooks } from './shutdown/shutdown-hooks.js';
import { AppClosing } from './shutdown/app-closing.js';
import { BUILT_IN_CHECKS, BUILT_IN_PROVIDERS } from './advisor.options.js';
import { Advisor } from './advisor.service.js';
import { guardClientErrors } from './client-errors.js';
import { Callbacks } from '../bootstrap/callbacks/callbacks.js';
import { earliestProvider, keepProvidersOf, runHooksFirstAndLast } from '../nest/bootstrap-hooks.js';
import { HandlerProbe } from '../nest/handler-probe.js';
import { PROBES } from '../nest/self-test-probes.js';
import { Descriptions } from '../bootstrap/reports/descriptions.js';
import { Runtime } from '../bootstrap/runtime.js';
import { ErrorClassifier } from '../errors/error-classifier.js';
import { GlobalFilter } from '../errors/global-filter.js';
import { UnavailableErrorFilter } from '../errors/unavailable-error.filter.js';
import { EventBus } from '../events/event-bus.js';
import { currentSignal, withoutSignal } from '../context/signal.js';
import { afterCommit, currentTransaction, outsideTransaction } from '../transactions/in-force.js';
import { LibraryModule, serveOtherCopies } from '../reflect/library-copies.js';
import { TransactionFollower } from '../transactions/follower.js';
import { AddedPointcuts } from '../bootstrap/callbacks/added-pointcuts.js';

/** Catches nothing. The `APP_FILTER` factory must return a filter even under `filter: false`, which it learns late. */
@Catch(class NeverThrown {})
class NoFilter implements ExceptionFilter {
  catch(error: unknown): never {
    throw error;
  }
}

/**
 * Its hooks run after those of every other module at the start. At shutdown, it and the core module have the first and
 * the last hook of each phase. Which of the two is first depends on the version of Nest.
 */
@LibraryModule
@Module({ providers: BUILT_IN_CHECKS })
class AdvisorShutdownModule extends ShutdownHooks {}

/** What an app has once, however often it imports `AdvisorModule` or the module of an integration. */
@LibraryModule
@Global()
@Module({
  imports: [AdvisorShutdownModule],
  providers: [
    ...PROBES,
    earliestProvider(Runtime, async (coreModule) => {
      serveOtherCopies({ currentSignal, withoutSignal, afterCommit, currentTransaction, outsideTransaction });
      runHooksFirstAndLast(coreModule, AdvisorShutdownModule);
      keepProvidersOf(coreModule);
      const runtime = new Runtime(coreModule);
      await runtime.watch();
      return runtime;
    }),
    { provide: Callbacks, inject: [Runtime], useFactory: ({ callbacks }: Runtime) => callbacks },
    { provide: Descriptions, inject: [Runtime], useFactory: ({ descriptions }: Runtime) => descriptions },
    { provide: EventBus, inject: [Runtime], useFactory: ({ declared }: Runtime) => declared.settings.events },
    {
      provide: AddedPointcuts,
      inject: [Runtime],
      useFactory: ({ addedPointcuts }: Runtime) => addedPointcuts,
    },
    {
      provide: ErrorClassifier,
      inject: [Runtime],
      useFactory: ({ declared }: Runtime) => declared.settings.classifier,
    },
    {
      provide: TransactionFollower,
      inject: [Runtime, AppClosing],
      useFactory: ({ transactions }: Runtime, closing: AppClosing) =>
        Object.assign(transactions, { closing }),
    },
    GlobalFilter,
    {
      provide: APP_FILTER,
      inject: [Runtime, GlobalFilter],
      useFactory: async (runtime: Runtime, filter: GlobalFilter): Promise<ExceptionFilter> => {
        await runtime.whenConfigured();
        return runtime.declared.settings.hasFilter ? filter : new NoFilter();
      },
    },
    {
      provide: UnavailableErrorFilter,
      inject: [ExternalContextCreator, HttpAdapterHost, HandlerProbe, Runtime],
      useFactory: (
        creator: ExternalContextCreator,
        adapterHost: HttpAdapterHost,
        probe: HandlerProbe,
        runtime: Runtime,
      ) => guardClientErrors(creator, adapterHost, probe, () => runtime.declared.settings.hasFilter),
    },
    Advisor,
    AppClosing,
    ...BUILT_IN_PROVIDERS,
  ],
  exports: [
    AddedPointcuts,
    AppClosing,
    Callbacks,
    Descriptions,
    ErrorClassifier,
    EventBus,
    Runtime,
    TransactionFollower,
    Advisor,
    ...BUILT_IN_PROVIDERS,
  ],
})
export class AdvisorCoreModule extends ShutdownHooks implements OnModuleInit {
  onModuleInit(): Promise<void> {
    this.closing.open();
    return this.runtime.start();
  }
}
