import { trackReceiverCache } from './revisions.js';

interface Forgetful {
  forget(): void;
}

const collected = new FinalizationRegistry<Forgetful>((standIn) => trackReceiverCache(standIn, false));

/** What is tracked in a seam's place. A seam holds its object or class, which the list of caches must not keep alive. */
export function weakStandInFor(seam: Forgetful): Forgetful {
  const reference = new WeakRef(seam);
  const standIn = { forget: () => reference.deref()?.forget() };
  collected.register(seam, standIn);
  return standIn;
}
