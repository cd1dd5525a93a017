import type { CallbackHandle } from '../../decorators/callback.types.js';
import { releaseSeam } from '../../decorators/seam-placing.js';
import type { Seam } from '../../engine/seam.js';
import type { Use } from '../../engine/use.js';

interface Entry {
  readonly handle: WeakRef<CallbackHandle> | CallbackHandle;
  /** Seams on a class that were put in for the sake of one object, and must not outstay it. */
  readonly classSeams: readonly Seam[];
}

/** Keeps hold of all that an app attached, to remove it at the close, without keeping single objects alive. */
export class Handles {
  private readonly entries = new Set<Entry>();
  private readonly byUse = new WeakMap<Use, CallbackHandle>();
  private readonly collected = new FinalizationRegistry<Entry>((entry) => this.releaseSeamsOf(entry));

  /** @param classSeams given if the target is a single object */
  track(use: Use, detach: () => void, classSeams?: readonly Seam[]): CallbackHandle {
    const handle: CallbackHandle = {
      remove: () => {
        if (!this.entries.delete(entry)) return;
        if (classSeams) this.collected.unregister(entry);
        detach();
      },
    };
    const entry: Entry = { handle: classSeams ? new WeakRef(handle) : handle, classSeams: classSeams ?? [] };
    if (classSeams) this.collected.register(handle, entry, entry);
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
      else this.releaseSeamsOf(entry);
    }
  }

  private releaseSeamsOf(entry: Entry): void {
    if (this.entries.delete(entry)) entry.classSeams.forEach(releaseSeam);
  }
}
