import type { CallbackHandle } from '../../decorators/callback.types.js';
import type { AppStatus } from '../../engine/ownership.js';
import { nameOf } from '../../engine/use.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import type { NestModule } from '../../nest/internals.js';
import { isPlainObject } from '../../reflect/objects.js';
import type { Origin } from '../../reflect/origin.js';
import type { LazyLoads } from '../stages/lazy-load.js';
import type { Owners } from '../owners/owners.js';
import type { Pointcut } from '../declared/pointcut.js';
import { PointcutMatcher } from '../declared/pointcut-matcher.js';
import type { AdviceCheck } from '../stages/check.js';
import type { Cleanups } from '../found/cleanups.js';
import type { Preparations } from '../found/preparations.js';
import type { OptionsIntake } from '../stages/read-options.js';

/** The pointcuts that `Advisor#addPointcut` has added to one app. Removing one leaves the app as it was before. */
export class AddedPointcuts {
  private readonly matchers = new Map<PointcutMatcher, Cleanups>();

  constructor(
    private readonly app: AppStatus,
    private readonly options: OptionsIntake,
    private readonly owners: Owners,
    private readonly check: AdviceCheck,
    private readonly preparations: Preparations,
    private readonly lazyLoads: LazyLoads,
    private readonly coreModule: NestModule,
  ) {}

  get all(): PointcutMatcher[] {
    return [...this.matchers.keys()];
  }

  /** Adds the pointcut to every method that it matches, or throws and adds it to none. */
  add(pointcut: Pointcut, origin: Origin): CallbackHandle {
    // A copy, so that the same object can be added twice, and a later change to it has no effect.
    const own = isPlainObject(pointcut) ? { ...pointcut } : pointcut;
    const loadingModule = own?.advice && this.lazyLoads.moduleBringing(own.advice);
    const matcher = new PointcutMatcher(own, origin, loadingModule ?? this.coreModule, true);
    if (this.app.isClosed) {
      throw new AdviceUsageError(
        `The pointcut for ${nameOf(matcher.use)} cannot be added: its app has closed. Use an open one.`,
      );
    }
    this.matchers.set(matcher, this.preparations.trackRemovable(matcher.use));
    try {
      this.options.setAddedPointcuts(this.all);
      this.check.addedPointcut(matcher);
    } catch (error) {
      this.remove(matcher);
      throw error;
    }
    this.owners.markSingletons();
    const handle = this.handleFor(new WeakRef(matcher));
    this.lazyLoads.noteCallback(handle);
    return handle;
  }

  removeAll(): void {
    for (const matcher of this.matchers.keys()) this.remove(matcher);
  }

  /** Weak, so that a handle that outlives its pointcut does not keep the pointcut's options alive. */
  private handleFor(matcher: WeakRef<PointcutMatcher>): CallbackHandle {
    return { remove: () => this.remove(matcher.deref()) };
  }

  private remove(matcher: PointcutMatcher | undefined): void {
    const cleanups = matcher && this.matchers.get(matcher);
    if (!cleanups) return;
    this.matchers.delete(matcher);
    try {
      this.options.setAddedPointcuts(this.all);
    } finally {
      matcher.releaseWrappers();
      this.owners.dropChains();
      cleanups.run();
    }
  }
}
