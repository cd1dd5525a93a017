import { AsyncLocalStorage } from 'node:async_hooks';
import type { CallbackHandle } from '../../decorators/callback.types.js';
import type { LazyLoad } from './loads.js';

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

  /** Also removes those that come later: Nest goes on making the other providers of a load that has failed. */
  readonly undo = (): void => {
    this.isUndone = true;
    for (const handle of this.handles.splice(0)) handle.remove();
  };

  /** Timers and sockets that the load opened keep its context, and may serve anyone from now on. */
  close(): void {
    this.isClosed = true;
  }
}

interface Context {
  readonly load: LazyLoad;
  readonly callbacks: LoadCallbacks;
}

/** Tells what a load's constructors and factories do from what running code does. */
export class LoadContext {
  private readonly storage = new AsyncLocalStorage<Context>();
  private underWay = 0;

  get current(): Context | undefined {
    return this.storage.getStore();
  }

  /** @param whenDone settles once all that the work has started is done, even if it has failed */
  run(context: Context, work: () => Promise<void>, whenDone: () => Promise<unknown>): Promise<void> {
    this.underWay++;
    const result = this.storage.run(context, work);
    void Promise.allSettled([result, whenDone()]).then(() => {
      context.callbacks.close();
      // While it is in use, an AsyncLocalStorage slows every promise in the process.
      if (--this.underWay === 0) this.storage.disable();
    });
    return result;
  }
}
