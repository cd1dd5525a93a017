import type { CallbackHandle } from '../../decorators/callback.types.js';
import { releaseWrapper } from '../../decorators/wrapper-installer.js';
import type { Wrapper } from '../../engine/wrapper.js';
import type { Use } from '../../engine/use.js';

interface Entry {
  readonly handle: WeakRef<CallbackHandle> | CallbackHandle;
  /** Wrappers that were installed on a class for a single object's sake. They go when the object is collected. */
  readonly classWrappers: readonly Wrapper[];
}

/** Remembers each handle of an app, to remove them all when it closes, without keeping single objects alive. */
export class Handles {
  private readonly entries = new Set<Entry>();
  private readonly byUse = new WeakMap<Use, CallbackHandle>();
  private readonly collected = new FinalizationRegistry<Entry>((entry) => this.releaseWrappersOf(entry));

  /** @param classWrappers given if the target is a single object */
  track(use: Use, detach: () => void, classWrappers?: readonly Wrapper[]): CallbackHandle {
    const handle: CallbackHandle = {
      remove: () => {
        if (!this.entries.delete(entry)) return;
        if (classWrappers) this.collected.unregister(entry);
        detach();
      },
    };
    const entry: Entry = {
      handle: classWrappers ? new WeakRef(handle) : handle,
      classWrappers: classWrappers ?? [],
    };
    if (classWrappers) this.collected.register(handle, entry, entry);
    this.entries.add(entry);
    this.byUse.set(use, handle);
    return handle;
  }

  remove(use: Use): void {
    this.byUse.get(use)?.remove();
  }

  removeAll(): void {
    for (const entry of this.entries) {
      const handle = 'deref' in entry.handle ? entry.handle.deref() : entry.handle;
      if (handle) handle.remove();
      else this.releaseWrappersOf(entry);
    }
  }

  private releaseWrappersOf(entry: Entry): void {
    if (this.entries.delete(entry)) entry.classWrappers.forEach(releaseWrapper);
  }
}
