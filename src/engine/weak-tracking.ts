import { trackReceiverCache } from './invalidation.js';

interface Forgetful {
  forget(): void;
}

const collected = new FinalizationRegistry<Forgetful>((standIn) => trackReceiverCache(standIn, false));

/** What is tracked in a wrapper's place. A wrapper holds its object or class, which the list of caches must not keep alive. */
export function weakStandInFor(wrapper: Forgetful): Forgetful {
  const reference = new WeakRef(wrapper);
  const standIn = { forget: () => reference.deref()?.forget() };
  collected.register(wrapper, standIn);
  return standIn;
}
