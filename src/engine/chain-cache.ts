import { getOrAdd } from '../reflect/objects.js';
import { Chain } from './chain.js';
import type { Layer } from './layer.js';
import { tick } from './revisions.js';
import type { Seam } from './seam.js';

/** Chains by method and by shape of receiver. It keeps neither alive. */
export class ChainCache {
  private readonly bySeam = new WeakMap<Seam, WeakMap<object, { chain: Chain; builtAt: number }>>();

  get(seam: Seam, shape: object): Chain | undefined {
    const entry = this.bySeam.get(seam)?.get(shape);
    return entry && seam.isCurrent(entry.builtAt) ? entry.chain : undefined;
  }

  build(seam: Seam, shape: object, findLayers: () => readonly Layer[]): Chain {
    // Taken first, so that a change made by a `prepare` hook outdates the entry.
    const builtAt = tick();
    const chain = new Chain(findLayers(), seam);
    getOrAdd(this.bySeam, seam, () => new WeakMap()).set(shape, { chain, builtAt });
    return chain;
  }
}
