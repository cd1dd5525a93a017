import { Catch, Global, Inject, Module } from '@nestjs/common';
import type { ExceptionFilter, OnApplicationShutdown, OnModuleDestroy, OnModuleInit } from '@nestjs/common';
import { APP_FILTER, HttpAdapterHost } from '@nestjs/core';
import { CallAuditor } from './advice/audit/call-auditor.js';
import { BUILT_IN_ADVICE } from './advisor.options.js';
import { Advisor } from './advisor.service.js';
import { Application } from './discover/application.js';
import { bracketLifecycle, earliestProvider } from './discover/nest/early-start.js';
import { CallbackErrorFilter } from './errors/callback-error.filter.js';

/** Nest wants a filter from the provider even under `filter: false`, which may only be known asynchronously. */
@Catch(class NeverThrown {})
class NoFilter implements ExceptionFilter {
  catch(error: unknown): never {
    throw error;
  }
}

/** The apps for which one of the two modules below has had its last hook. */
const halfClosed = new WeakSet<Application>();

/**
 * One of this module and its subclass is the first in each phase of the shutdown, and the other the last.
 * So pending work is done while the app's stores are open, and advice runs in every shutdown hook.
 */
@Module({})
class AdvisorShutdownModule implements OnModuleDestroy, OnApplicationShutdown {
  constructor(
    @Inject(Application) protected readonly app: Application,
    // A test may have replaced it with a mock.
    @Inject(CallAuditor) private readonly auditor: Partial<OnModuleDestroy>,
  ) {}

  async onModuleDestroy(): Promise<void> {
    await this.app.callbacks.flush();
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
