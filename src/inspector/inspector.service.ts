import { Inject, Injectable } from '@nestjs/common';
import type { CallTree } from './watch/call-tree.js';
import type { WatchOptions, WatchSelector } from './watch/watch-options.js';
import { Watches } from './watch/watches.js';

/** Records call trees of the running app. */
@Injectable()
export class Inspector {
  /** @internal */
  constructor(@Inject(Watches) private readonly watches: Watches) {}

  /**
   * Records the calls of the selected methods, beginning at once. Resolves with their trees after `forMs`, at `max`
   * trees, when the signal aborts, or when the app shuts down.
   */
  async watch(selector: WatchSelector, options: WatchOptions = {}): Promise<CallTree[]> {
    return this.watches.start(selector, options).trees;
  }
}
