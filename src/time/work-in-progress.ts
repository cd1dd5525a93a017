/** How long new work may keep coming, after the older work has ended, before it counts as steady traffic. */
const STEADY_AFTER_MS = 100;

/** Work that an app's shutdown waits for. */
export interface PendingWork {
  /** The time to wait has run out: finish with what there is. The app's stores may be about to close. */
  hurry?(): void;
  /** Nothing waits for the work any longer: report it. This may be called as the process exits. */
  abandon?(): void;
}

/** The work that has begun in one app, and has not ended. */
export class WorkInProgress<Work extends PendingWork = PendingWork> {
  private readonly pending = new Set<Work>();
  /** The listener of the current `whenIdle`. A shutdown has one at a time. */
  private watcher: { onBegin(): void; onEnd(work: Work): void } | undefined;
  private isWatchingExit = false;

  get isIdle(): boolean {
    return this.pending.size === 0;
  }

  list(): Work[] {
    return [...this.pending];
  }

  /** Returns the function to call when the work has ended. */
  add(work: Work): () => void {
    this.pending.add(work);
    this.watcher?.onBegin();
    return () => {
      this.pending.delete(work);
      this.watcher?.onEnd(work);
      if (this.isIdle) this.stopWatchingExit();
    };
  }

  /**
   * Resolves when no work is left. Under steady traffic that moment never comes, so there it resolves soon after
   * the work that is pending now has ended.
   */
  whenIdle(): Promise<void> {
    if (this.isIdle) return Promise.resolve();
    const older = new Set(this.pending);
    let steadyAt = Infinity;
    return new Promise<void>((resolve) => {
      const end = (): void => {
        this.watcher = undefined;
        resolve();
      };
      this.watcher = {
        onBegin: () => {
          if (performance.now() >= steadyAt) end();
        },
        onEnd: (work) => {
          if (older.delete(work) && older.size === 0) steadyAt = performance.now() + STEADY_AFTER_MS;
          if (this.isIdle) end();
        },
      };
    });
  }

  hurry(): void {
    for (const work of this.pending) work.hurry?.();
  }

  readonly abandon = (): void => {
    const abandoned = this.list();
    this.pending.clear();
    this.stopWatchingExit();
    for (const work of abandoned) work.abandon?.();
  };

  /** Abandons whatever is pending if the process exits before the work has all ended. */
  abandonAtExit(): void {
    if (this.isIdle || this.isWatchingExit) return;
    this.isWatchingExit = true;
    process.on('exit', this.abandon);
  }

  private stopWatchingExit(): void {
    if (this.isWatchingExit) process.off('exit', this.abandon);
    this.isWatchingExit = false;
  }
}
