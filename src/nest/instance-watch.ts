import { staticRecordOf, type ContextId, type Provider, type InstanceRecord } from './internals.js';
import { trialOf } from './trial.js';

/** What Nest has to wait for before it injects a new instance into its dependents. */
export interface InjectionDelay {
  /** Nest's instantiation does not end until this has settled. */
  readonly ready?: Promise<unknown>;
  /** While this returns false the record counts as unresolved, so a dependent waits for Nest to load the enhancers. */
  readonly hasEnhancers?: () => boolean;
}

/**
 * @param watcher what was given to `watchInstances`, so that one listener can serve all providers
 * @param original the object that was constructed, if the app's `instanceDecorator` has replaced it
 */
export type InstanceListener<Watcher> = (
  watcher: Watcher,
  instance: unknown,
  contextId: ContextId,
  original: unknown,
) => InjectionDelay | undefined;

/** How to treat the app's `instanceDecorator`: it has none, its result is used, or its result is dropped. */
export type DecoratorHandling = 'none' | 'allow' | 'undo';

const RECORD_WATCH = Symbol('record watch');

interface RecordWatch {
  /** Nest makes new records by spreading old ones, which copies the watch, so a watch says which record it is for. */
  readonly record: InstanceRecord;
  readonly contextId: ContextId;
  readonly provider: WatchedProvider;
  isResolved: boolean;
  hasEnhancers: InjectionDelay['hasEnhancers'];
  original: unknown;
  /** How often Nest has assigned `record.instance` in the instantiation that is under way. */
  assignments: number;
}

type WatchedRecord = InstanceRecord & { [RECORD_WATCH]?: RecordWatch };

const PROVIDER_WATCH = Symbol('provider watch');

type WatchedProvider = Provider & {
  [PROVIDER_WATCH]: {
    findRecord: Provider['getInstanceByContextId'];
    watcher: unknown;
    listener: InstanceListener<never>;
    handling: DecoratorHandling;
  };
};

/**
 * Calls the listener for each instance of a provider as it is made, whatever its scope and whether a class or a factory
 * makes it. A second call replaces the first. Only this app's own container is patched, never Nest's classes or the user's.
 * @returns the provider's static record
 */
export function watchInstances<Watcher>(
  provider: Provider,
  watcher: Watcher,
  listener: InstanceListener<Watcher>,
  handling: DecoratorHandling,
): InstanceRecord {
  const earlier = (provider as Partial<WatchedProvider>)[PROVIDER_WATCH];
  const findRecord = earlier?.findRecord ?? provider.getInstanceByContextId;
  (provider as WatchedProvider)[PROVIDER_WATCH] = { findRecord, watcher, listener, handling };
  provider.getInstanceByContextId = findWatchedRecord;
  // Asking for the record starts to watch it. A factory that is running already would not ask again.
  return staticRecordOf(provider);
}

export function watcherOf<Watcher>(provider: Provider): Watcher | undefined {
  return (provider as Partial<WatchedProvider>)[PROVIDER_WATCH]?.watcher as Watcher | undefined;
}

export function isWatched(provider: Provider): boolean {
  return PROVIDER_WATCH in provider;
}

/**
 * Replaces `getInstanceByContextId`. All providers share this one function, since Nest calls it many times for each.
 */
function findWatchedRecord(this: WatchedProvider, contextId: ContextId, inquirerId?: string): InstanceRecord {
  const { findRecord, handling } = this[PROVIDER_WATCH];
  const record: WatchedRecord = findRecord.call(this, contextId, inquirerId);
  if (record[RECORD_WATCH]?.record === record || record.isResolved) return record;
  record[RECORD_WATCH] = {
    record,
    contextId,
    provider: this,
    isResolved: false,
    hasEnhancers: undefined,
    original: undefined,
    assignments: 0,
  };
  Object.defineProperty(record, 'isResolved', IS_RESOLVED);
  if (handling !== 'none') watchInstanceDecorator(record[RECORD_WATCH], handling);
  return record;
}

/**
 * Nest ends every instantiation with `record.isResolved = true; return record.instance`, in an async function. This
 * accessor turns the assignment into a call of the listener.
 */
const IS_RESOLVED: PropertyDescriptor & ThisType<Required<WatchedRecord>> = {
  configurable: true,
  enumerable: true,
  get() {
    const { isResolved, hasEnhancers } = this[RECORD_WATCH];
    return isResolved && (hasEnhancers?.() ?? true);
  },
  set(value: boolean) {
    const watch = this[RECORD_WATCH];
    // Each assignment is reported, since two lazy loads of one module may each make an instance in the same record.
    const { listener, watcher } = watch.provider[PROVIDER_WATCH];
    const delay = value
      ? listener(watcher as never, this.instance, watch.contextId, watch.original)
      : undefined;
    watch.hasEnhancers = delay?.hasEnhancers;
    watch.assignments = 0;
    if (delay?.ready) {
      const stopWaiting = awaitOnNextRead(
        this,
        delay.ready.then(() => (watch.isResolved = true)),
      );
      // A Nest that does not wait would find the record unresolved, and silently never construct its dependents.
      trialOf(watch.provider.host)?.onFailure.push(() => {
        watch.isResolved = true;
        stopWaiting();
      });
    } else watch.isResolved = value;
  },
};

/**
 * Makes the next read of `record.instance` give a promise. That read is the `return` that ends Nest's instantiation.
 * @returns a function that undoes it
 */
function awaitOnNextRead(record: InstanceRecord, ready: Promise<unknown>): () => void {
  const { instance } = record;
  const usual = Object.getOwnPropertyDescriptor(record, 'instance')!;
  const undo = (): void => void Object.defineProperty(record, 'instance', usual);
  Object.defineProperty(record, 'instance', {
    configurable: true,
    get: () => {
      undo();
      return ready.then(() => instance);
    },
  });
  return undo;
}

/** Nest assigns `record.instance` twice: first the instance, then what the app's `instanceDecorator` made of it. */
function watchInstanceDecorator(watch: RecordWatch, handling: DecoratorHandling): void {
  let { instance } = watch.record;
  Object.defineProperty(watch.record, 'instance', {
    configurable: true,
    enumerable: true,
    get: () => instance,
    set: (value: unknown) => {
      const isDecorated = ++watch.assignments === 2;
      if (isDecorated && handling === 'undo') return;
      if (isDecorated) watch.original = instance;
      instance = value;
    },
  });
}

/**
 * Delays the injection of a `useValue`, which Nest never instantiates. Its dependents wait as they do for a value that
 * is a promise, while `ModuleRef.get` goes on giving the value.
 * @param ready gives what is to be injected
 */
export function delayValue(provider: Provider, ready: Promise<unknown>): void {
  const record = staticRecordOf(provider);
  let { instance } = record;
  const wasAsync = provider.async;
  provider.async = true;
  // On Nest 10 a dependent may be awaiting the promise already. It then assigns the value, and reads it back.
  Object.defineProperty(record, 'instance', {
    get: () => ready,
    set: (value: unknown) => (instance = value),
  });
  Object.defineProperty(provider, 'instance', { configurable: true, get: () => instance });
  const release = (): void => {
    Object.defineProperty(record, 'instance', { value: instance, writable: true });
    provider.async = wasAsync;
    Reflect.deleteProperty(provider, 'instance');
  };
  // A rejection is Nest's to report, to whoever injects the value.
  ready.then(release, release);
}
