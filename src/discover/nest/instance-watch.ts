import { staticSlotOf, type ContextId, type Provider, type Slot } from './internals.js';

/** Told of a new instance. If it returns a promise, nobody is handed the instance until that has settled. */
export type InstanceListener = (instance: unknown, contextId: ContextId) => Promise<void> | undefined;

const WATCH = Symbol('watch');

interface Watch {
  /** Nest makes new slots by spreading old ones, so a watch has to say which slot it is for. */
  readonly slot: Slot;
  readonly contextId: ContextId;
  readonly listener: InstanceListener;
  isResolved: boolean;
}

type WatchedSlot = Slot & { [WATCH]?: Watch };

/**
 * Hears of each instance of a provider as it is made, whatever its scope and whether a class or a factory
 * makes it. Only this one app's own objects are touched, never Nest's classes or the user's.
 */
export function watchInstances(provider: Provider, listener: InstanceListener): void {
  const findSlot = provider.getInstanceByContextId;
  provider.getInstanceByContextId = function (contextId, inquirerId) {
    const slot: WatchedSlot = findSlot.call(this, contextId, inquirerId);
    if (slot[WATCH]?.slot !== slot && !slot.isResolved) {
      slot[WATCH] = { slot, contextId, listener, isResolved: false };
      Object.defineProperty(slot, 'isResolved', IS_RESOLVED);
    }
    return slot;
  };
  // A factory may be running already, with its slot in hand.
  staticSlotOf(provider);
}

/** Nest ends every instantiation with `slot.isResolved = true; return slot.instance`, in an async function. */
const IS_RESOLVED: PropertyDescriptor & ThisType<Required<WatchedSlot>> = {
  configurable: true,
  enumerable: true,
  get() {
    return this[WATCH].isResolved;
  },
  set(value: boolean) {
    const watch = this[WATCH];
    const ready = value && !watch.isResolved ? watch.listener(this.instance, watch.contextId) : undefined;
    if (ready) {
      awaitOnNextRead(
        this,
        ready.then(() => (watch.isResolved = true)),
      );
    } else watch.isResolved = value;
  },
};

/** Makes that `return slot.instance`, and no other read, wait. */
function awaitOnNextRead(slot: Slot, ready: Promise<unknown>): void {
  const { instance } = slot;
  Object.defineProperty(slot, 'instance', {
    configurable: true,
    get: () => {
      Object.defineProperty(slot, 'instance', { value: instance, writable: true, enumerable: true });
      return ready.then(() => instance);
    },
  });
}

/** A `useValue` is never instantiated. It is held back as Nest holds back a value that is a promise. */
export function holdValue(provider: Provider, ready: Promise<void>): Promise<unknown> {
  const slot = staticSlotOf(provider);
  const { instance } = slot;
  provider.async = true;
  const released = ready.then(() => {
    provider.async = false;
    return (slot.instance = instance);
  });
  slot.instance = released;
  return released;
}
