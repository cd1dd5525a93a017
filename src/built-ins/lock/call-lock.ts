import { Inject, Injectable, Optional } from '@nestjs/common';
import type { BeforeApplicationShutdown, OnApplicationShutdown } from '@nestjs/common';
import { currentSignal, type Advice, type Site } from '../../core.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { checkExclusive } from './exclusive-options.js';
import type { ExclusiveOptions, LockedCall, PreparedLock } from './exclusive-options.js';
import { LockNames } from './lock-names.js';
import { LockStore } from './lock-store.js';
import { LockTaker } from './lock-taker.js';

/** The advice behind `@Exclusive`. */
@Injectable()
export class CallLock
  implements Advice<ExclusiveOptions, unknown, PreparedLock>, BeforeApplicationShutdown, OnApplicationShutdown
{
  /** @internal */
  @Optional() @Inject(AppClosing) readonly closing?: AppClosing;
  private readonly taker = new LockTaker();
  private readonly names = new LockNames();

  static inject(): { token: typeof LockStore; optional: true }[] {
    return [{ token: LockStore, optional: true }];
  }

  prepare(site: Site<ExclusiveOptions>): PreparedLock {
    checkExclusive(site);
    if (site.injected[0]) this.closing?.waitAtBeginning(this.taker.shutdown.waitFirst);
    return this.names.prepare(site);
  }

  aroundRun(call: LockedCall): Promise<unknown> {
    currentSignal()?.throwIfAborted();
    return this.taker.run(call);
  }

  /** @internal For the inspector. */
  uses(): ReturnType<LockTaker['uses']> {
    return this.taker.uses();
  }

  /** For the calls that an `onModuleDestroy` has stopped or started. */
  beforeApplicationShutdown(): Promise<void> {
    return this.taker.shutdown.waitLast();
  }

  /** Refuses the calls that are still waiting, which would otherwise start in an app that has closed. */
  onApplicationShutdown(): void {
    for (const wait of this.taker.shutdown.waits) wait.giveUpForShutdown();
  }
}
