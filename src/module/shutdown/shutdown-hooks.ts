import { Inject, type OnApplicationShutdown, type OnModuleDestroy } from '@nestjs/common';
import { Runtime } from '../../bootstrap/runtime.js';
import { LogWriter } from '../../logging/log-writer.js';
import { AppClosing } from './app-closing.js';

/** The apps that are between their first and their last `onApplicationShutdown`. */
const inLastPhase = new WeakSet<AppClosing>();

/**
 * Drives the shutdown. Nest calls every `onModuleDestroy`, then every `beforeApplicationShutdown`, then closes the
 * servers, then calls every `onApplicationShutdown`. Two modules extend this class: one has the first hook of each
 * phase, and the other the last. So work ends while the app's stores are open, and advice runs in every hook.
 */
export class ShutdownHooks implements OnModuleDestroy, OnApplicationShutdown {
  constructor(
    @Inject(Runtime) protected readonly runtime: Runtime,
    @Inject(AppClosing) protected readonly closing: AppClosing,
  ) {}

  async onModuleDestroy(): Promise<void> {
    if (!this.closing.hasBegun) {
      this.closing.begin();
      this.runThrottledCallbacks();
    }
    await this.closing.drain();
  }

  /** @param signal given if Nest is going to end the process after this phase */
  async onApplicationShutdown(signal?: string): Promise<void> {
    const isLastHook = inLastPhase.delete(this.closing);
    if (isLastHook) {
      await this.closing.finish(signal !== undefined);
      this.runtime.close();
      this.closing.close();
    } else {
      inLastPhase.add(this.closing);
      this.closing.noteServersClosed();
      await this.closing.drain();
    }
  }

  private runThrottledCallbacks(): void {
    const message = 'The shutdown stopped waiting for a throttled callback that is still running.';
    const end = this.closing.waitFor({ abandon: () => new LogWriter('Advisor').report('error', message) });
    void this.runtime.callbacks.flush().then(end);
  }
}
