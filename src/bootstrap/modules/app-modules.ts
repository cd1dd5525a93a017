import { AdvisorError } from '../../errors/advisor.error.js';
import { Faults } from '../../errors/faults.js';
import { getOrAdd } from '../../reflect/objects.js';
import type { NestModule } from '../../nest/internals.js';
import { usedImportsOf } from '../../nest/provider-graph.js';

/** One call of `LazyModuleLoader.load`. */
export interface LazyLoad {
  readonly modules: readonly NestModule[];
  /** The load whose provider asked for this one. */
  readonly outer?: LazyLoad;
}

/** A module whose load has neither succeeded nor failed yet. */
interface Loading {
  /** More than one if the module is asked for twice at once. */
  readonly loads: Set<LazyLoad>;
  readonly faults: Faults;
  readonly onCommit: (() => void)[];
  readonly onUndo: (() => void)[];
}

/**
 * Tracks which modules have loaded and which are still loading. The advice, pointcuts and callbacks of a loading module
 * are visible only within its own load, until `commit` shows them to the app or `undo` takes them back.
 */
export class ModuleLoads {
  /** Until the app has started, its faults are gathered so that one failed bootstrap shows them all. */
  readonly bootstrapFaults = new Faults();
  hasStarted = false;
  private readonly loaded: WeakSet<object>;
  private readonly loading = new Map<object, Loading>();
  /** By module: the modules that it imports and that another load is still making. */
  private readonly borrowed = new WeakMap<object, readonly object[]>();
  /** By module: the load from within which that module's load was started. */
  private readonly outerLoads = new WeakMap<object, LazyLoad | undefined>();

  constructor(bootstrapModules: Iterable<NestModule>) {
    this.loaded = new WeakSet(bootstrapModules);
  }

  /** Whether the objects of `viewer` get the advice that `module` brings. */
  readonly isVisible = (module: object, viewer: object): boolean => {
    if (this.loaded.has(module)) return true;
    if (this.loading.has(module) && this.borrowed.get(viewer)?.includes(module)) return true;
    const viewersLoads = [...(this.loading.get(viewer)?.loads ?? [])];
    for (let outer = this.outerLoads.get(viewer); outer; outer = outer.outer) viewersLoads.push(outer);
    return viewersLoads.some((load) => this.loading.get(module)?.loads.has(load));
  };

  get loadingModules(): NestModule[] {
    return [...this.loading.keys()] as NestModule[];
  }

  readonly hasLoaded = (module: NestModule): boolean => this.loaded.has(module);

  /** False for a module whose load has failed, or has not begun. */
  isKnown(module: NestModule): boolean {
    return this.loaded.has(module) || this.loading.has(module);
  }

  /** Finds the still loading modules that `modules` import, at any depth, and makes them visible to `modules`. */
  borrowImportsOf(modules: readonly NestModule[]): NestModule[] {
    const all = new Set(modules);
    for (const module of all) {
      for (const imported of usedImportsOf(module, (one) => this.loading.has(one))) all.add(imported);
    }
    const borrowed = [...all].filter((module) => !modules.includes(module));
    if (borrowed.length > 0) for (const module of modules) this.borrowed.set(module, borrowed);
    return borrowed;
  }

  /** The load's modules that are new to the app, without those that had loaded before. */
  newModulesOf({ modules }: LazyLoad): NestModule[] {
    return modules.filter((module) => this.loading.has(module));
  }

  begin(load: LazyLoad): void {
    const start = (): Loading => ({ loads: new Set(), faults: new Faults(), onCommit: [], onUndo: [] });
    for (const module of load.modules) {
      if (!this.isKnown(module)) this.outerLoads.set(module, load.outer);
      if (!this.loaded.has(module)) getOrAdd(this.loading, module, start).loads.add(load);
    }
  }

  commit(load: LazyLoad): void {
    const ended = this.newModulesOf(load).map((module) => {
      const loading = this.loading.get(module)!;
      this.loading.delete(module);
      this.loaded.add(module);
      return loading;
    });
    for (const { onCommit, faults } of ended) {
      this.bootstrapFaults.addAll(faults);
      for (const work of onCommit) work();
    }
  }

  /** Takes back all that the load's modules brought, except for a module that another load may yet complete. */
  undo(load: LazyLoad): void {
    for (const module of this.newModulesOf(load)) {
      const { loads, onUndo } = this.loading.get(module)!;
      loads.delete(load);
      if (loads.size > 0) continue;
      this.loading.delete(module);
      for (const work of onUndo.reverse()) work();
    }
  }

  /** Runs the work now if the module has loaded, and else when its load succeeds. */
  onceLoaded(module: NestModule, work: () => void): void {
    if (this.loaded.has(module)) work();
    else this.loading.get(module)?.onCommit.push(work);
  }

  /** Does nothing for a module that has loaded. */
  ifLoadFails(module: NestModule, work: () => void): void {
    this.loading.get(module)?.onUndo.push(work);
  }

  faultsOf(load: LazyLoad): Faults {
    const faults = new Faults();
    for (const module of this.newModulesOf(load)) faults.addAll(this.loading.get(module)!.faults);
    return faults;
  }

  /**
   * Runs the work, and keeps an `AdvisorError` for the check that ends the module's load or the bootstrap. If that
   * check is over, the error is thrown.
   */
  gatherFaults(module: NestModule, work: () => unknown): void {
    try {
      work();
    } catch (error) {
      const faults = this.loading.get(module)?.faults ?? (this.hasStarted ? undefined : this.bootstrapFaults);
      if (!faults || !(error instanceof AdvisorError)) throw error;
      faults.add(error);
    }
  }
}
