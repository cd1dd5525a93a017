import { ContextVariable } from '../../context/context-variable.js';
import type { CallbackHandle } from '../../decorators/callback.types.js';
import type { LazyLoad } from '../modules/app-modules.js';

/** The callbacks that the constructors and factories of one lazy load attach. */
export class LoadCallbacks {
  private readonly handles: CallbackHandle[] = [];
  private isUndone = false;
  private isClosed = false;

  get isEmpty(): boolean {
    return this.handles.length === 0;
  }

  add(handle: CallbackHandle): void {
    if (this.isClosed) return;
    if (this.isUndone) handle.remove();
    else this.handles.push(handle);
  }

  /** Removes the callbacks, and any that come later: Nest goes on making the other providers of a failed load. */
  readonly undo = (): void => {
    this.isUndone = true;
    for (const handle of this.handles.splice(0)) handle.remove();
  };

  /** Stops collecting. Timers and sockets that the load opened keep its async context, but no longer work for it. */
  close(): void {
    this.isClosed = true;
  }
}

interface Context {
  readonly load: LazyLoad;
  readonly callbacks: LoadCallbacks;
}

const currentLoad = new ContextVariable<Context & { readonly loadContext: LoadContext }>();

/** Tells, by the async context, whether the current code was started by a lazy load's constructors and factories. */
export class LoadContext {
  get current(): Context | undefined {
    const context = currentLoad.get();
    // A load of another app may have called into this one.
    return context?.loadContext === this ? context : undefined;
  }

  /** @param whenDone settles once all that the work has started is done, even if it has failed */
  run(context: Context, work: () => Promise<void>, whenDone: () => Promise<unknown>): Promise<void> {
    const lease = currentLoad.lease({ ...context, loadContext: this });
    const result = lease.run(work);
    void Promise.allSettled([result, whenDone()]).then(() => {
      context.callbacks.close();
      lease.end();
    });
    return result;
  }
}
