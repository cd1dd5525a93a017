import { AsyncLocalStorage } from 'node:async_hooks';
import type { CallbackHandle } from '../../declare/callback.types.js';
import type { LazyLoad, Loads } from '../loads.js';
import { keepProvidersOf, keepSlotsOf } from '../nest/bootstrap-hooks.js';
import { everythingIn, whenSettled, type NestModule, type Provider } from '../nest/internals.js';
import { watchLazyLoads } from '../nest/late-arrivals.js';
import type { ProviderGraph } from '../nest/provider-graph.js';
import type { Readiness } from '../readiness/readiness.js';
import type { OptionsIntake } from './options-intake.js';

export interface LoadSteps {
  scan(modules: readonly NestModule[]): void;
  /** Throws what is wrong with the load. */
  check(load: LazyLoad): Promise<void>;
}

interface Attempt {
  readonly load: LazyLoad;
  /** What becomes of a callback that the load's constructors and factories attach. */
  onCallback: (handle: CallbackHandle) => void;
}

/** Sees each lazy load through: it either counts as a whole, or leaves nothing behind. */
export class LazyLoads {
  heard = 0;
  /** Tells what a load's constructors and factories do from what running code does. */
  private readonly current = new AsyncLocalStorage<Attempt>();
  private underWay = 0;

  constructor(
    private readonly loads: Loads,
    private readonly options: OptionsIntake,
    private readonly graph: ProviderGraph,
    private readonly readiness: Readiness,
    private readonly steps: LoadSteps,
  ) {}

  watch(loader: unknown, loaderProvider: Provider): void {
    watchLazyLoads(loader, (modules, instantiate) => {
      this.heard++;
      if (modules.length === 0) return instantiate();
      return this.load({ modules, outer: this.current.getStore()?.load }, instantiate, loaderProvider);
    });
  }

  noteCallback(handle: CallbackHandle): void {
    this.current.getStore()?.onCallback(handle);
  }

  /** The module of the caller's load that provides a token which the running app lacks. */
  moduleBringing(token: unknown): NestModule | undefined {
    const load = this.current.getStore()?.load;
    if (!load) return undefined;
    const providing = [...this.graph.modules.values()].filter(({ providers }) => providers.has(token));
    if (providing.some((module) => this.loads.hasLoaded(module))) return undefined;
    return this.loads.newModulesOf(load).find((module) => providing.includes(module));
  }

  private async load(load: LazyLoad, instantiate: () => Promise<void>, loader: Provider): Promise<void> {
    const unknown = load.modules.filter((module) => !this.loads.isKnown(module));
    const providers = load.modules.flatMap(everythingIn);
    const handles: CallbackHandle[] = [];
    const attempt: Attempt = { load, onCallback: (handle) => handles.push(handle) };
    const releaseSlots = keepSlotsOf(providers);
    let settled: Promise<unknown> = Promise.resolve();
    this.underWay++;
    this.loads.begin(load);
    try {
      for (const module of unknown) this.loads.ifLoadFails(module, () => this.graph.forget(module));
      this.readiness.refresh();
      this.readiness.noteRequest(loader, providers);
      this.options.read(unknown);
      this.steps.scan(load.modules);
      const made = this.current.run(attempt, instantiate);
      settled = whenSettled(providers);
      await made;
      // Before the start, the bootstrap's check will come to it.
      if (this.loads.hasStarted) await this.steps.check(load);
      // Made again by Nest 10, whichever provider attached these would attach them again.
      if (handles.length > 0) for (const module of this.loads.newModulesOf(load)) keepProvidersOf(module);
      this.loads.commit(load);
      this.end(attempt);
    } catch (error) {
      attempt.onCallback = (handle) => handle.remove();
      handles.forEach(attempt.onCallback);
      this.loads.undo(load);
      // Nest goes on making the other providers.
      void settled.then(() => this.end(attempt));
      throw error;
    } finally {
      releaseSlots();
      this.readiness.refresh();
      this.options.replan();
    }
  }

  private end(attempt: Attempt): void {
    // Timers and sockets that the load opened keep its context, and may serve anyone from now on.
    attempt.onCallback = () => undefined;
    // While it is in use, an AsyncLocalStorage slows every promise in the process.
    if (--this.underWay === 0) this.current.disable();
  }
}
