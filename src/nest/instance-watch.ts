import { staticSlotOf, type ContextId, type Provider, type Slot } from './internals.js';

/** What has to happen before an instance is handed to its dependents. */
export interface Hold {
  /** Nest's instantiation does not end until this has settled. */
  readonly ready?: Promise<unknown>;
  /** While this says no, a dependent waits for Nest to load the provider's enhancers. */
  readonly hasEnhancers?: () => boolean;
}

/** @param original the object that was constructed, if the app's `instanceDecorator` has replaced it */
export type InstanceListener = (
  instance: unknown,
  contextId: ContextId,
  original: unknown,
) => Hold | undefined;

/** What to do about the app's `instanceDecorator`, if it has one. */
export type Decoration = 'none' | 'allow' | 'undo';

const WATCH = Symbol('watch');

interface Watch {
  /** Nest makes new slots by spreading old ones, so a watch has to say which slot it is for. */
  readonly slot: Slot;
  readonly contextId: ContextId;
  readonly listener: InstanceListener;
  isResolved: boolean;
  hasEnhancers: Hold['hasEnhancers'];
  original: unknown;
  /** To `slot.instance`, in the instantiation that is under way. */
  assignments: number;
}

type WatchedSlot = Slot & { [WATCH]?: Watch };

const SOURCE = Symbol('source');

type WatchedProvider = Provider & {
  [SOURCE]: {
    findSlot: Provider['getInstanceByContextId'];
    listener: InstanceListener;
    decoration: Decoration;
  };
};

/**
 * Hears of each instance of a provider as it is made, whatever its scope and whether a class or a factory
 * makes it. Only this one app's own objects are touched, never Nest's classes or the user's.
 * @returns the provider's static slot
 */
export function watchInstances(provider: Provider, listener: InstanceListener, decoration: Decoration): Slot {
  (provider as WatchedProvider)[SOURCE] = { findSlot: provider.getInstanceByContextId, listener, decoration };
  provider.getInstanceByContextId = findWatchedSlot;
  // A factory may be running already, with its slot in hand.
  return staticSlotOf(provider);
}

export function isWatched(provider: Provider): boolean {
  return SOURCE in provider;
}

/** One function for all providers, since Nest calls it many times for each. */
function findWatchedSlot(this: WatchedProvider, contextId: ContextId, inquirerId?: string): Slot {
  const { findSlot, listener, decoration } = this[SOURCE];
  const slot: WatchedSlot = findSlot.call(this, contextId, inquirerId);
  if (slot[WATCH]?.slot === slot || slot.isResolved) return slot;
  slot[WATCH] = {
    slot,
    contextId,
    listener,
    isResolved: false,
    hasEnhancers: undefined,
    original: undefined,
    assignments: 0,
  };
  Object.defineProperty(slot, 'isResolved', IS_RESOLVED);
  if (decoration !== 'none') watchDecoration(slot[WATCH], decoration);
  return slot;
}

/** Nest ends every instantiation with `slot.isResolved = true; return slot.instance`, in an async function. */
const IS_RESOLVED: PropertyDescriptor & ThisType<Required<WatchedSlot>> = {
  configurable: true,
  enumerable: true,
  get() {
    const { isResolved, hasEnhancers } = this[WATCH];
    return isResolved && (hasEnhancers?.() ?? true);
  },
  set(value: boolean) {
    const watch = this[WATCH];
    // Two lazy loads of one module may each make an instance in the same slot.
    const hold = value ? watch.listener(this.instance, watch.contextId, watch.original) : undefined;
    watch.hasEnhancers = hold?.hasEnhancers;
    watch.assignments = 0;
    if (hold?.ready) {
      awaitOnNextRead(
        this,
        hold.ready.then(() => (watch.isResolved = true)),
      );
    } else watch.isResolved = value;
  },
};

/** Makes that `return slot.instance`, and no other read, wait. */
function awaitOnNextRead(slot: Slot, ready: Promise<unknown>): void {
  const { instance } = slot;
  const usual = Object.getOwnPropertyDescriptor(slot, 'instance')!;
  Object.defineProperty(slot, 'instance', {
    configurable: true,
    get: () => {
      Object.defineProperty(slot, 'instance', usual);
      return ready.then(() => instance);
    },
  });
}

/** Nest assigns the instance, and then what the decorator made of it. */
function watchDecoration(watch: Watch, decoration: Decoration): void {
  let { instance } = watch.slot;
  Object.defineProperty(watch.slot, 'instance', {
    configurable: true,
    enumerable: true,
    get: () => instance,
    set: (value: unknown) => {
      const isDecorated = ++watch.assignments === 2;
      if (isDecorated && decoration === 'undo') return;
      if (isDecorated) watch.original = instance;
      instance = value;
    },
  });
}

/**
 * A `useValue` is never instantiated. Its dependents are made to wait as they do for a value that is a promise,
 * while `ModuleRef.get` goes on giving the value.
 * @param ready gives what is to be injected
 */
export function holdValue(provider: Provider, ready: Promise<unknown>): void {
  const slot = staticSlotOf(provider);
  let { instance } = slot;
  const wasAsync = provider.async;
  provider.async = true;
  // On Nest 10 a dependent may be awaiting the promise already. It then assigns the value, and reads it back.
  Object.defineProperty(slot, 'instance', { get: () => ready, set: (value: unknown) => (instance = value) });
  Object.defineProperty(provider, 'instance', { configurable: true, get: () => instance });
  const release = (): void => {
    Object.defineProperty(slot, 'instance', { value: instance, writable: true });
    provider.async = wasAsync;
    Reflect.deleteProperty(provider, 'instance');
  };
  // A rejection is Nest's to report, to whoever injects the value.
  ready.then(release, release);
}
