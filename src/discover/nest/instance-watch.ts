import { staticSlotOf, type ContextId, type Provider, type Slot } from './internals.js';

/** Told of a new instance. If it returns a promise, nobody is handed the instance until that has settled. */
export type InstanceListener = (instance: unknown, contextId: ContextId) => Promise<void> | undefined;

/** Points at its own slot, because Nest makes new slots by spreading old ones. */
const WATCHED = Symbol('watched');

type WatchedSlot = Slot & { [WATCHED]?: Slot };

/**
 * Hears of each instance of a provider as it is made, whatever its scope and whether a class or a factory
 * makes it. Only this one app's own objects are touched, never Nest's classes or the user's.
 */
export function watchInstances(provider: Provider, listener: InstanceListener): void {
  const findSlot = provider.getInstanceByContextId;
  provider.getInstanceByContextId = function (contextId, inquirerId) {
    const slot: WatchedSlot = findSlot.call(this, contextId, inquirerId);
    if (slot[WATCHED] !== slot && !slot.isResolved) watchSlot(slot, contextId, listener);
    return slot;
  };
  // A factory may be running already, with its slot in hand.
  staticSlotOf(provider);
}

/** Nest ends every instantiation with `slot.isResolved = true; return slot.instance`, in an async function. */
function watchSlot(slot: WatchedSlot, contextId: ContextId, listener: InstanceListener): void {
  let isResolved = false;
  slot[WATCHED] = slot;
  Object.defineProperty(slot, 'isResolved', {
    configurable: true,
    enumerable: true,
    get: () => isResolved,
    set: (value: boolean) => {
      const ready = value && !isResolved ? listener(slot.instance, contextId) : undefined;
      if (ready)
        awaitOnNextRead(
          slot,
          ready.then(() => (isResolved = true)),
        );
      else isResolved = value;
    },
  });
}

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
