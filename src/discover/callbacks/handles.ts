import type { CallbackHandle } from '../../declare/callback.types.js';
import { releaseSeam } from '../../declare/seam-placing.js';
import type { Seam } from '../../invoke/seam.js';
import type { Use } from '../../invoke/use.js';

interface Entry {
  readonly handle: WeakRef<CallbackHandle> | CallbackHandle;
  /** Seams on a class that were put in for the sake of one object, and must not outstay it. */
  readonly borrowed: readonly Seam[];
}

/** Keeps hold of all that an app attached, to remove it at the close, without keeping single objects alive. */
export class Handles {
  private readonly entries = new Set<Entry>();
  private readonly byUse = new WeakMap<Use, CallbackHandle>();
  private readonly collected = new FinalizationRegistry<Entry>((entry) => this.abandon(entry));

  /** @param borrowed given if the target is a single object */
  track(use: Use, detach: () => void, borrowed?: readonly Seam[]): CallbackHandle {
    const handle: CallbackHandle = {
      remove: () => {
        if (!this.entries.delete(entry)) return;
        if (borrowed) this.collected.unregister(entry);
        detach();
      },
    };
    const entry: Entry = { handle: borrowed ? new WeakRef(handle) : handle, borrowed: borrowed ?? [] };
    if (borrowed) this.collected.register(handle, entry, entry);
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
      else this.abandon(entry);
    }
  }

  private abandon(entry: Entry): void {
    if (this.entries.delete(entry)) entry.borrowed.forEach(releaseSeam);
  }
}
