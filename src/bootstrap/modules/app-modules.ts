import { ContextVariable, leaseContext } from '../../context/context-variable.js';
import { appModulesOf, providerIn, type NestModule, type Provider } from '../../nest/internals.js';
import type { NestAccess } from '../../nest/nest-access.js';
import { ProviderGraph, usedImportsOf } from '../../nest/provider-graph.js';
import { ModuleState, type Load } from './module-state.js';

/** The lazy module whose constructors and factories have started the current code. */
const beingMade = new ContextVariable<{ readonly module: ModuleState; readonly load: Load }>();

let appsMade = 0;

/** The modules of one app, each with its advice, and the loads by which they come. */
export class AppModules {
  /** A small object of its own, since wrappers refer to it for longer than the app lives. */
  readonly status = { rank: ++appsMade, isClosed: false, hasFailedSelfTest: false, hasStarted: false };
  readonly graph: ProviderGraph;
  /** The bootstrap. Its modules are live from the start, since there is no running app to hide them from. */
  readonly firstLoad: Load;
  /** `AdvisorCoreModule`, which stands in where nothing else declares a class or a pointcut. */
  readonly core: ModuleState;
  /** The modules that are loading or live. */
  private readonly present = new Map<ModuleState, NestModule>();
  private readonly stillLoading = new Set<ModuleState>();
  private readonly byNestModule = new WeakMap<NestModule, ModuleState>();
  private readonly liveById = new Map<string, ModuleState>();
  /** The lazy loads whose constructors and factories may still be running. */
  private readonly loadsAtWork = new Set<Load>();

  constructor(readonly nest: NestAccess) {
    const { coreModule } = nest;
    const modules = [...appModulesOf(coreModule)].map(([id, one]) => this.add(one, id, 'live'));
    this.firstLoad = { modules };
    this.core = this.of(coreModule)!;
    this.graph = new ProviderGraph(
      this.present,
      (one, viewer) => !!this.of(one)?.isVisibleTo(this.of(viewer)),
    );
  }

  get all(): ModuleState[] {
    return [...this.present.keys()];
  }

  get live(): ModuleState[] {
    return this.all.filter(({ isLive }) => isLive);
  }

  get loading(): ModuleState[] {
    return [...this.stillLoading];
  }

  /** The advice of a module, as of the latest try at loading it. */
  of(module: NestModule): ModuleState | undefined {
    return this.byNestModule.get(module);
  }

  /** Whether the provider belongs to the running app, and not to a lazy load that may yet fail. */
  isRunning({ host }: Provider): boolean {
    // Only middleware has no module, and a lazy module has no middleware.
    return !host || this.of(host)?.isLive === true;
  }

  /** If the caller was started by a constructor or a factory of a lazy module: that module. */
  get beingMade(): ModuleState | undefined {
    return this.currentWork()?.module;
  }

  /** If the caller is part of a lazy load: the module of that load that provides a token which the running app lacks. */
  bringing(token: unknown): ModuleState | undefined {
    const provides = ({ nestModule }: ModuleState): boolean => providerIn(nestModule, token) !== undefined;
    const module = this.currentWork()?.load.modules.find((one) => one.isLoading && provides(one));
    return module && !this.live.some(provides) ? module : undefined;
  }

  /** Begins a lazy load of these modules, which are given by Nest's key for each. */
  begin(nestModules: Iterable<readonly [string, NestModule]>): Load {
    const outer = this.currentWork()?.load;
    const modules = [...nestModules].map(([id, nestModule]) => {
      const known = this.of(nestModule);
      return known && !known.isDisposed ? known : this.add(nestModule, id, 'loading', outer);
    });
    const load = { modules, outer };
    for (const module of modules.filter(({ isLoading }) => isLoading)) {
      module.loads.add(load);
      this.stillLoading.add(module);
    }
    return load;
  }

  /** Finds the still loading modules that the load imports, at any depth, and makes them visible to it. */
  borrowImportsOf(modules: readonly ModuleState[]): ModuleState[] {
    const isLoading = (module: NestModule): boolean => this.of(module)?.isLoading === true;
    const all = new Set(modules);
    for (const { nestModule } of all) {
      for (const imported of usedImportsOf(nestModule, isLoading)) all.add(this.of(imported)!);
    }
    const borrowed = [...all].slice(modules.length);
    if (borrowed.length > 0) for (const module of modules) module.borrowed = borrowed;
    return borrowed;
  }

  /**
   * Has Nest make each module of a lazy load in an async context of its own, which tells whose callback is whose.
   * @param whenDone settles once all that the load has started is done, even if the load has failed
   */
  async make(
    load: Load,
    makeModule: (module: ModuleState) => Promise<void>,
    whenDone: () => Promise<unknown>,
  ): Promise<void> {
    const endLease = leaseContext();
    this.loadsAtWork.add(load);
    const made = Promise.all(
      load.modules.map((module) => beingMade.runBriefly({ module, load }, () => makeModule(module))),
    );
    void Promise.allSettled([made, whenDone()]).then(() => {
      this.loadsAtWork.delete(load);
      endLease();
    });
    await made;
  }

  /** Shows the load's modules to the running app. */
  commit(load: Load): void {
    for (const module of load.modules.filter(({ isLoading }) => isLoading)) {
      // When a load fails, Nest 12 drops all its modules, even one that another load has kept alive. If that module is
      // loaded again, it has new providers, whose callbacks take the place of the old ones.
      const dropped = this.liveById.get(module.id);
      dropped?.removeCallbacks();
      if (dropped) this.present.delete(dropped);
      this.liveById.set(module.id, module);
      this.stillLoading.delete(module);
      module.goLive();
    }
  }

  /** Disposes of the modules of a failed load, except for one that another load may yet complete. */
  abandon(load: Load): void {
    for (const module of load.modules.filter(({ isLoading }) => isLoading)) {
      module.loads.delete(load);
      if (module.loads.size > 0) continue;
      this.stillLoading.delete(module);
      this.present.delete(module);
      this.graph.forget(module.nestModule);
      module.dispose();
    }
  }

  private add(nestModule: NestModule, id: string, phase: 'loading' | 'live', outer?: Load): ModuleState {
    const module = new ModuleState(this.status, nestModule, id, phase, outer);
    this.present.set(module, nestModule);
    this.byNestModule.set(nestModule, module);
    return module;
  }

  /** Timers and sockets keep the async context of the load that opened them, and so does a call into another app. */
  private currentWork(): ReturnType<typeof beingMade.get> {
    const work = beingMade.get();
    return work && this.loadsAtWork.has(work.load) ? work : undefined;
  }
}
