import { Catch, Global, Inject, Module } from '@nestjs/common';
import type {
  ExceptionFilter,
  OnApplicationBootstrap,
  OnApplicationShutdown,
  OnModuleDestroy,
  OnModuleInit,
  Type,
} from '@nestjs/common';
import { APP_FILTER, HttpAdapterHost, ModuleRef } from '@nestjs/core';
import { AuditSink } from '../built-ins/audit/audit-sink.js';
import { AuditWriter } from '../built-ins/audit/audit-writer.js';
import { CallAuditor } from '../built-ins/audit/call-auditor.js';
import { AppClosing } from './shutdown/app-closing.js';
import { BUILT_IN_ADVICE } from './advisor.options.js';
import { Advisor } from './advisor.service.js';
import { Callbacks } from '../bootstrap/callbacks/callbacks.js';
import { earliestProvider, keepProvidersOf, runHooksFirstAndLast } from '../nest/bootstrap-hooks.js';
import { PROBES } from '../nest/self-test-probes.js';
import { Descriptions } from '../bootstrap/reports/descriptions.js';
import { Runtime } from '../bootstrap/runtime.js';
import { CallbackErrorFilter } from '../errors/callback-error.filter.js';
import { LibraryModule } from '../reflect/library-copies.js';
import { LogWriter } from '../logging/log-writer.js';

/** Nest wants a filter from the provider even under `filter: false`, which may only be known asynchronously. */
@Catch(class NeverThrown {})
class NoFilter implements ExceptionFilter {
  catch(error: unknown): never {
    throw error;
  }
}

/** The apps for which one of the two modules below has had its last hook. */
const halfClosed = new WeakSet<Runtime>();
/** The apps that have said that their shutdown left a callback running. */
const leftCallbacks = new WeakSet<Runtime>();

/** To `prepare`, a request-scoped sink looks the same as none. */
function hasSink(moduleRef: ModuleRef): boolean {
  try {
    moduleRef.introspect(AuditSink as unknown as Type);
    return true;
  } catch {
    return false;
  }
}

/**
 * One of this module and its subclass is the first in each phase of the shutdown, and the other the last.
 * So pending work is done while the app's stores are open, and advice runs in every shutdown hook.
 */
@LibraryModule
@Module({})
class AdvisorShutdownModule implements OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown {
  constructor(
    @Inject(Runtime) protected readonly runtime: Runtime,
    // A test may have replaced it with a mock.
    @Inject(CallAuditor) protected readonly auditor: Partial<OnModuleDestroy>,
    @Inject(AppClosing) protected readonly closing: AppClosing,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  onApplicationBootstrap(): void {
    // This module starts last, when the app's own hooks have had their chance to set a logger.
    if (this.constructor !== AdvisorShutdownModule) return;
    const { log } = AuditWriter.of(this.auditor);
    if (log.mayGetRecords && !hasSink(this.moduleRef)) log.checkAtBootstrap();
  }

  async onModuleDestroy(): Promise<void> {
    const isFlushed = await AuditWriter.of(this.auditor).shutdown.wait(this.runtime.callbacks.flush());
    if (!isFlushed && !leftCallbacks.has(this.runtime)) {
      leftCallbacks.add(this.runtime);
      new LogWriter('Advisor').report(
        'error',
        'The shutdown stopped waiting for a throttled callback that is still running.',
      );
    }
    await this.auditor.onModuleDestroy?.();
  }

  async onApplicationShutdown(): Promise<void> {
    await this.onModuleDestroy();
    if (!halfClosed.delete(this.runtime)) return void halfClosed.add(this.runtime);
    this.runtime.close();
    this.closing.close();
  }
}

/** What an app has once, however often it imports `AdvisorModule`. */
@LibraryModule
@Global()
@Module({
  imports: [AdvisorShutdownModule],
  providers: [
    earliestProvider(Runtime, async (home) => {
      runHooksFirstAndLast(home, AdvisorShutdownModule);
      keepProvidersOf(home);
      const runtime = new Runtime(home);
      await runtime.watch();
      return runtime;
    }),
    { provide: Callbacks, inject: [Runtime], useFactory: ({ callbacks }: Runtime) => callbacks },
    { provide: Descriptions, inject: [Runtime], useFactory: ({ descriptions }: Runtime) => descriptions },
    ...PROBES,
    {
      provide: APP_FILTER,
      inject: [Runtime, HttpAdapterHost],
      useFactory: async (runtime: Runtime, adapterHost: HttpAdapterHost): Promise<ExceptionFilter> => {
        await runtime.whenConfigured();
        return runtime.settings.hasFilter ? new CallbackErrorFilter(adapterHost) : new NoFilter();
      },
    },
    Advisor,
    AppClosing,
    ...BUILT_IN_ADVICE,
  ],
  exports: [AppClosing, Callbacks, Descriptions, Runtime, Advisor, ...BUILT_IN_ADVICE],
})
export class AdvisorCoreModule extends AdvisorShutdownModule implements OnModuleInit {
  onModuleInit(): Promise<void> {
    AuditWriter.of(this.auditor).shutdown.reset();
    this.closing.isClosed = false;
    return this.runtime.start();
  }
}
