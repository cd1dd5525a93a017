import { getOrAdd } from '../support/objects.js';
import type { Step } from './layer.js';
import { tick } from './revisions.js';
import type { Seam } from './seam.js';

interface Entry {
  readonly step: Step;
  readonly builtAt: number;
}

/** Chains by method and by shape of receiver. It keeps neither alive. */
export class StepCache {
  private readonly bySeam = new WeakMap<Seam, WeakMap<object, Entry>>();

  get(seam: Seam, shape: object): Step | undefined {
    const entry = this.bySeam.get(seam)?.get(shape);
    return entry && seam.isCurrent(entry.builtAt) ? entry.step : undefined;
  }

  build(seam: Seam, shape: object, compile: () => Step): Step {
    // Taken first, so that a change made by a `prepare` hook outdates the entry.
    const builtAt = tick();
    const step = compile();
    getOrAdd(this.bySeam, seam, () => new WeakMap()).set(shape, { step, builtAt });
    return step;
  }
}
