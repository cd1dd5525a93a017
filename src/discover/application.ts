import { Faults } from '../errors/faults.js';
import { ownerOf, type RankedApp } from '../invoke/ownership.js';
import { resetChains } from '../invoke/revisions.js';
import type { Use } from '../invoke/use.js';
import { classOf, getOrAdd, prototypeOf } from '../support/objects.js';
import { Attachments, type Attachment } from './callbacks/attachments.js';
import { checkAdvice } from './bootstrap-check.js';
import { logBootstrap } from './bootstrap-log.js';
import { Callbacks } from './callbacks/callbacks.js';
import type { Host } from './host.js';
import { checkUse } from './resolve/layers.js';
import { needsOf, supplyUnmanaged } from './resolve/needs.js';
import { onProviderFailure } from './nest/early-start.js';
import { everythingIn, type NestModule, type Provider } from './nest/internals.js';
import { ProviderGraph } from './nest/provider-graph.js';
import { isConstructed, whenConstructed } from './nest/scoped-instances.js';
import { Plans } from './plans/plans.js';
import { offLimitsToPointcuts } from './plans/pointcut-limits.js';
import { Preparations } from './resolve/preparations.js';
import { ProviderNames } from './resolve/provider-names.js';
import { Roster } from './roster.js';
import { Scanner } from './scanner.js';
import { Settings, type Contribution } from './settings.js';

let opened = 0;
const byHome = new WeakMap<NestModule, Application>();

/** All that the library knows of one Nest app, from before its first provider until it has closed. */
export class Application implements RankedApp {
  readonly rank = ++opened;
  readonly settings = new Settings();
  readonly faults = new Faults();
  readonly preparations = new Preparations();
  readonly callbacks = new Callbacks(this);
  readonly graph: ProviderGraph;
  readonly roster: Roster;
  readonly attachments: Attachments;
  readonly names: ProviderNames;
  isClosed = false;
  isStarted = false;
  private readonly scanner = new Scanner(this);
  private readonly plans = new Plans();
  private readonly plansWithoutPointcuts = new Plans();
  private offLimits: ReadonlySet<Provider> = new Set();

  /** @param home the library's own module, whose providers a lazy load on Nest 10 may make a second time */
  static of(home: NestModule): Application {
    return getOrAdd(byHome, home, () => new Application(home));
  }

  private constructor(private readonly home: NestModule) {
    this.graph = new ProviderGraph(home.container.getModules());
    this.roster = new Roster(this, home);
    this.attachments = new Attachments(this.roster, this.scanner.dormant);
    this.names = new ProviderNames(() => [
      ...[...this.graph.modules.values()].flatMap(everythingIn),
      ...this.roster.prototypes().map(classOf),
    ]);
    this.scanner.scan([...this.graph.modules.values()]);
    resetChains();
    if (this.roster.hasClaims) {
      onProviderFailure(this.graph.modules.values(), () => this.isClosed || this.close());
    }
  }

  plansFor(provider: Provider | undefined): Plans {
    return provider && this.offLimits.has(provider) ? this.plansWithoutPointcuts : this.plans;
  }

  configure(contributions: readonly (readonly [Contribution, NestModule])[]): void {
    for (const [contribution] of contributions) this.faults.collect(() => this.settings.add(contribution));
    const { pointcuts } = this.settings;
    if (pointcuts.length > 0) {
      this.offLimits = offLimitsToPointcuts(this, this.home);
      this.plans.restart(pointcuts);
      this.scanner.dormant.wake((prototype, providers) =>
        providers.some((provider) => this.plansFor(provider).hasPointcutOn(classOf(prototype))),
      );
      for (const [prototype, host] of this.roster.entries()) {
        if (typeof prototype !== 'function') this.faults.collect(() => host.plans.place(prototype));
      }
    }
    for (const [{ options }, module] of contributions) {
      for (const type of options.classes ?? []) {
        this.faults.collect(() => this.roster.name(prototypeOf(type), module));
      }
    }
    this.scanner.adoption.forgetNeeds();
    resetChains();
  }

  /** Settles when the options are known and all that the scan held back has been let go. */
  async whenConfigured(): Promise<void> {
    await Promise.all([...this.scanner.awaitedOptions].map(whenConstructed));
    await this.scanner.whenValuesReleased();
    await supplyUnmanaged(this.roster);
  }

  async start(): Promise<void> {
    try {
      await checkAdvice(this, this.scanner.hosts.values());
    } catch (error) {
      // Nobody closes an app that failed to start, and it must not go on serving shared classes.
      this.close();
      throw error;
    }
    this.isStarted = true;
    logBootstrap(this);
  }

  async loadLazily(modules: readonly NestModule[], instantiate: () => Promise<void>): Promise<void> {
    this.scanner.scan(modules);
    await instantiate();
    await this.scanner.whenValuesReleased();
    if (this.isStarted) await checkAdvice(this, this.scanner.hosts.values(), modules);
  }

  /** Before the start an advice may not exist yet, and the bootstrap's check will come to it. */
  checkAttached(use: Use, { holder, seam, host }: Attachment): void {
    if (!this.settings.isEnabled(use)) return;
    const owner = this.roster.hostOf(holder) ?? (ownerOf(holder) as Host | undefined);
    const at = { use, host: owner?.app === this ? owner : host, seam, subject: holder };
    if (!use.advice || this.isStarted || needsOf([at]).every(isConstructed)) checkUse(use, at);
  }

  close(): void {
    this.isClosed = true;
    this.callbacks.close();
    this.plans.close();
    this.roster.close();
    this.scanner.dormant.close();
    resetChains();
  }
}
