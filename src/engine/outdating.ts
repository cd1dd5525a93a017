/**
 * A call finds its chain through two caches: the wrapper remembers each receiver's chain, and behind that the
 * receiver's owner keeps the chains that it has built. They go out of date at three levels, each with one function.
 *
 * - `outdateChainsOf`: the advice on one method has changed, as when a callback is attached.
 * - `outdateAllChains`: the advice on any method may have changed, as when a pointcut is added or an app closes.
 * - `forgetReceivers`: the chains are right, but a receiver may now have another, as when it gets a new owner.
 *
 * Nothing is rebuilt until the next call, and calls under way keep the chain that they began with.
 */
import type { Step } from './layer.js';

interface CachingWrapper {
  readonly cache: ReceiverCache;
}

const NOBODY = Symbol('nobody');

let clock = 0;
let allOutdatedAt = 0;
let anyOutdatedAt = 0;
/** The caches that remember a receiver. Weak, so that the list keeps no wrapper's class alive. */
const filledCaches = new Set<WeakRef<ReceiverCache>>();
const collected = new FinalizationRegistry<WeakRef<ReceiverCache>>((cache) => filledCaches.delete(cache));

/** Outdates the chains of one method, in every app. */
export function outdateChainsOf(wrapper: CachingWrapper): void {
  anyOutdatedAt = wrapper.cache.outdatedAt = tick();
  forgetReceivers(wrapper);
}

/** Outdates every chain in the process. For rare events. */
export function outdateAllChains(): void {
  anyOutdatedAt = allOutdatedAt = tick();
  forgetReceivers();
}

/** Makes one wrapper, or else all, ask again for each receiver's owner and chain. */
export function forgetReceivers(wrapper?: CachingWrapper): void {
  if (wrapper) wrapper.cache.clear();
  else for (const cache of filledCaches) cache.deref()?.clear();
}

/** Gives a moment that is later than all before it, which tells whether a chain was built before a change or after. */
export function tick(): number {
  return ++clock;
}

/** Stays the same for as long as the advice of every app in the process does. */
export function adviceRevision(): number {
  return anyOutdatedAt;
}

export function isOutdated(builtAt: number, wrapper: CachingWrapper): boolean {
  return builtAt < wrapper.cache.outdatedAt || builtAt < allOutdatedAt;
}

/** What a wrapper remembers: the first step of the chain of each receiver that it has been called on. */
export class ReceiverCache {
  /** The fast path: the first singleton to be called, and its step. */
  receiver: unknown = NOBODY;
  step: Step | undefined;
  otherSteps: WeakMap<object, Step> | undefined;
  /** When the chains of the wrapper's method were last outdated. */
  outdatedAt = 0;
  private reference: WeakRef<ReceiverCache> | undefined;

  /** @param isLasting whether the receiver lives as long as its app, so that a strong reference does no harm */
  remember(receiver: object, step: Step, isLasting: boolean): void {
    if (!this.reference) collected.register(this, (this.reference = new WeakRef(this)));
    if (this.receiver === NOBODY && !this.otherSteps) filledCaches.add(this.reference);
    if (isLasting && this.receiver === NOBODY) [this.receiver, this.step] = [receiver, step];
    else (this.otherSteps ??= new WeakMap()).set(receiver, step);
  }

  /** Only for `forgetReceivers`. */
  clear(): void {
    this.receiver = NOBODY;
    this.step = this.otherSteps = undefined;
    if (this.reference) filledCaches.delete(this.reference);
  }
}
