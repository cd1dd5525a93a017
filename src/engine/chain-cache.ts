import { getOrAdd } from '../reflect/objects.js';
import { Chain } from './chain.js';
import type { Layer } from './layer.js';
import { tick } from './invalidation.js';
import type { Wrapper } from './wrapper.js';

/** Chains by method and by shape of receiver. It keeps neither alive. */
export class ChainCache {
  private readonly byWrapper = new WeakMap<Wrapper, WeakMap<object, { chain: Chain; builtAt: number }>>();

  get(wrapper: Wrapper, shape: object): Chain | undefined {
    const entry = this.byWrapper.get(wrapper)?.get(shape);
    return entry && wrapper.isCurrent(entry.builtAt) ? entry.chain : undefined;
  }

  build(wrapper: Wrapper, shape: object, findLayers: () => readonly Layer[]): Chain {
    // Taken first, so that a change made by a `prepare` hook outdates the entry.
    const builtAt = tick();
    const chain = new Chain(findLayers(), wrapper);
    getOrAdd(this.byWrapper, wrapper, () => new WeakMap()).set(shape, { chain, builtAt });
    return chain;
  }
}
