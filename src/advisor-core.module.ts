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
import { AuditSink } from './advice/audit/audit-sink.js';
import { AuditWriter } from './advice/audit/audit-writer.js';
import { CallAuditor } from './advice/audit/call-auditor.js';
import { BUILT_IN_ADVICE } from './advisor.options.js';
import { Advisor } from './advisor.service.js';
import { Application } from './discover/application.js';
import { bracketLifecycle, earliestProvider } from './discover/nest/early-start.js';
import { CallbackErrorFilter } from './errors/callback-error.filter.js';
import { LogWriter } from './support/logs/log-writer.js';

/** Nest wants a filter from the provider even under `filter: false`, which may only be known asynchronously. */
@Catch(class NeverThrown {})
class NoFilter implements ExceptionFilter {
  catch(error: unknown): never {
    throw error;
  }
}

/** The apps for which one of the two modules below has had its last hook. */
const halfClosed = new WeakSet<Application>();
/** The apps that have said that their shutdown left a callback running. */
const leftCallbacks = new WeakSet<Application>();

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
@Module({})
class AdvisorShutdownModule implements OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown {
  constructor(
    @Inject(Application) protected readonly app: Application,
    // A test may have replaced it with a mock.
    @Inject(CallAuditor) private readonly auditor: Partial<OnModuleDestroy>,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  onApplicationBootstrap(): void {
    // This module starts last, when the app's own hooks have had their chance to set a logger.
    if (this.constructor !== AdvisorShutdownModule) return;
    const { log } = AuditWriter.of(this.auditor);
    if (log.mayGetRecords && !hasSink(this.moduleRef)) log.checkAtBootstrap();
  }

  async onModuleDestroy(): Promise<void> {
    const isFlushed = await AuditWriter.of(this.auditor).shutdown.wait(this.app.callbacks.flush());
    if (!isFlushed && !leftCallbacks.has(this.app)) {
      leftCallbacks.add(this.app);
      new LogWriter('Advisor').report(
        'error',
        'The shutdown stopped waiting for a throttled callback that is still running.',
      );
    }
    await this.auditor.onModuleDestroy?.();
  }

  async onApplicationShutdown(): Promise<void> {
    await this.onModuleDestroy();
    if (halfClosed.has(this.app)) this.app.close();
    halfClosed.add(this.app);
  }
}

/** What an app has once, however often it imports `AdvisorModule`. */
@Global()
@Module({
  imports: [AdvisorShutdownModule],
  providers: [
    earliestProvider(Application, (home) => {
      bracketLifecycle(home, AdvisorShutdownModule);
      return Application.of(home);
    }),
    {
      provide: APP_FILTER,
      inject: [Application, HttpAdapterHost],
      useFactory: async (app: Application, adapterHost: HttpAdapterHost): Promise<ExceptionFilter> => {
        await app.whenConfigured();
        return app.settings.hasFilter ? new CallbackErrorFilter(adapterHost) : new NoFilter();
      },
    },
    Advisor,
    ...BUILT_IN_ADVICE,
  ],
  exports: [Application, Advisor, ...BUILT_IN_ADVICE],
})
export class AdvisorCoreModule extends AdvisorShutdownModule implements OnModuleInit {
  onModuleInit(): Promise<void> {
    return this.app.start();
  }
}
