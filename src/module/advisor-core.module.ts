import { Catch, Global, Module } from '@nestjs/common';
import type { ExceptionFilter, OnModuleInit } from '@nestjs/common';
import { APP_FILTER, ExternalContextCreator, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { ShutdownHooks } from './shutdown/shutdown-hooks.js';
import { AppClosing } from './shutdown/app-closing.js';
import { BUILT_IN_CHECKS, BUILT_IN_PROVIDERS } from './advisor.options.js';
import { Advisor } from './advisor.service.js';
import { guardClientErrors } from './client-errors.js';
import { Callbacks } from '../bootstrap/callbacks/callbacks.js';
import { CONTRIBUTION } from '../bootstrap/core-options.js';
import { noteAppStarted } from '../engine/skipped-advice.js';
import { earliestProvider } from '../nest/bootstrap-hooks.js';
import { DEGRADED_LIMITS, DegradedNest } from '../nest/degraded-nest.js';
import { FullNest } from '../nest/full-nest.js';
import type { Provider } from '../nest/internals.js';
import type { NestAccess } from '../nest/nest-access.js';
import { UnsupportedNestError } from '../nest/unsupported.js';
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

/** Provides the app's `Runtime`, or the reason why it cannot hook into this version of Nest. */
const FIRST_TRY = Symbol('the first try at watching Nest');

async function watchInFull(factory: Provider | undefined): Promise<Runtime | UnsupportedNestError> {
  serveOtherCopies({ currentSignal, withoutSignal, afterCommit, currentTransaction, outsideTransaction });
  try {
    return await watch(new FullNest(factory, AdvisorShutdownModule));
  } catch (error) {
    if (!(error instanceof UnsupportedNestError)) throw error;
    // Constructors are running meanwhile, and a call that they make without advice has to give the true reason.
    noteAppStarted(DEGRADED_LIMITS);
    return error;
  }
}

/** Whether the app agrees to that is known only later, since the option may come from `forRootAsync`. */
function watchDegraded(error: UnsupportedNestError, modules: ModulesContainer): Promise<Runtime> {
  return watch(new DegradedNest(error, modules, [AdvisorCoreModule, AdvisorShutdownModule], CONTRIBUTION));
}

async function watch(nest: NestAccess): Promise<Runtime> {
  const runtime = new Runtime(nest);
  await runtime.watch();
  return runtime;
}

/** What an app has once, however often it imports `AdvisorModule` or the module of an integration. */
@LibraryModule
@Global()
@Module({
  imports: [AdvisorShutdownModule],
  providers: [
    ...PROBES,
    earliestProvider(FIRST_TRY, watchInFull),
    {
      provide: Runtime,
      inject: [FIRST_TRY, ModulesContainer],
      useFactory: (firstTry: Runtime | UnsupportedNestError, modules: ModulesContainer) =>
        firstTry instanceof UnsupportedNestError ? watchDegraded(firstTry, modules) : firstTry,
    },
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
