import type { CallbackHandle } from '../../decorators/callback.types.js';
import type { Use } from '../../engine/use.js';
import { Faults } from '../../errors/faults.js';
import type { NestModule } from '../../nest/internals.js';
import type { Contribution } from '../core-options.js';
import type { PointcutMatcher } from '../declared/pointcut-matcher.js';

/** Modules that Nest makes together: those of the bootstrap, or those of one call of `LazyModuleLoader.load`. */
export interface Load {
  /** On Nest 10 a lazy load also lists the modules that are live already. */
  readonly modules: readonly ModuleState[];
  /** The lazy load whose provider asked for this one. */
  readonly outer?: Load | undefined;
}

/**
 * All that one Nest module brings to the app's advice. While the module is loading, the running app does not see its
 * pointcuts, callbacks or providers. It then goes live, or is disposed of because its load has failed. A disposed
 * module never comes back: a second try gets a new `ModuleState`.
 */
export class ModuleState {
  /** What the module provides through `AdvisorModule.forRoot`, `forRootAsync` or `forFeature`. */
  contribution: Contribution | undefined = undefined;
  readonly pointcuts: PointcutMatcher[] = [];
  /** The prototypes and classes that its callbacks are on while it is loading, to find the running classes that they reach. */
  readonly callbackHolders = new Set<object>();
  /** The loads that are making it. There are several if it is asked for twice at once. */
  readonly loads = new Set<Load>();
  /** The modules that it imports while another load is still making them. */
  borrowed: readonly ModuleState[] = [];
  /** What has been found wrong so far. The check at the end of its load, or of the bootstrap, throws it. */
  readonly faults = new Faults();
  private readonly callbacks: CallbackHandle[] = [];
  private readonly undoSteps: (() => void)[] = [];

  /**
   * @param id Nest's key for the module, which stays the same if Nest drops the module and later makes it anew
   * @param outerLoad the load from within which this module's load was started
   */
  constructor(
    private readonly app: { readonly hasStarted: boolean },
    readonly nestModule: NestModule,
    readonly id: string,
    private phase: 'loading' | 'live' | 'disposed',
    private readonly outerLoad?: Load,
  ) {}

  get isLoading(): boolean {
    return this.phase === 'loading';
  }

  get isLive(): boolean {
    return this.phase === 'live';
  }

  /** The rest of the bootstrap passes over the classes and providers of a disposed module. */
  get isDisposed(): boolean {
    return this.phase === 'disposed';
  }

  get hasCallbacks(): boolean {
    return this.callbacks.length > 0;
  }

  /** Whether the objects of `viewer` get this module's pointcuts and callbacks, and may use its providers as advice. */
  isVisibleTo(viewer: ModuleState | undefined): boolean {
    if (!this.isLoading || !viewer) return this.isLive;
    const viewersLoads = [...viewer.loads];
    for (let outer = viewer.outerLoad; outer; outer = outer.outer) viewersLoads.push(outer);
    return viewer.borrowed.includes(this) || viewersLoads.some((load) => this.loads.has(load));
  }

  /** Runs the work, and keeps an `AdvisorError` for the module's check. Once that check is over, the error is thrown. */
  gatherFaults(work: () => unknown): void {
    if (this.isLoading || !this.app.hasStarted) this.faults.collect(work);
    else work();
  }

  /** Takes charge of a callback, or of an added pointcut, that one of the module's providers has attached. */
  addCallback(handle: CallbackHandle): void {
    // Nest goes on making the other providers of a load that has failed.
    if (this.isDisposed) handle.remove();
    else this.callbacks.push(handle);
  }

  removeCallbacks(): void {
    for (const handle of this.callbacks.splice(0).reverse()) handle.remove();
  }

  /** For what a loading module changes outside the app: who owns a class or a value, and the work of `prepare`. */
  undoOnDispose(undo: () => void): void {
    if (this.isLoading) this.undoSteps.push(undo);
  }

  goLive(): void {
    this.phase = 'live';
    this.loads.clear();
    this.undoSteps.length = 0;
  }

  /**
   * Removes the module's callbacks, and undoes what it has changed outside the app. The next `Declarations#update` drops
   * its options. The wrappers that its pointcuts put on methods stay, and run no advice.
   */
  dispose(): void {
    this.phase = 'disposed';
    this.removeCallbacks();
    for (const undo of this.undoSteps.splice(0).reverse()) undo();
  }
}

/** The module that brought a use. Nothing for a use that is written on the class, or that the running app attached. */
export function moduleThatAdded(use: Use): ModuleState | undefined {
  return use.addedBy as ModuleState | undefined;
}
