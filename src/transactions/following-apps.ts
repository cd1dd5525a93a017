/** What following a transaction needs of its app. */
export interface FollowingApp {
  readonly isClosed: boolean;
  /** Missing until Nest has made it. */
  readonly closing?: { waitFor(work: { hurry?(): void; abandon(): void }): () => void };
}

/** What a running app's `transactions` option says. */
export type Choice = 'follows' | 'declines' | 'unset';

/** Only counts are kept, so that an app that is dropped unclosed can be collected. */
const runningApps: Record<Choice, number> = { follows: 0, declines: 0, unset: 0 };
let newest: WeakRef<FollowingApp> | undefined;

/** Counts the app as running, until the returned function is called. */
export function noteRunningApp(app: FollowingApp, choice: Choice): () => void {
  runningApps[choice]++;
  newest = new WeakRef(app);
  return () => void runningApps[choice]--;
}

/** Until some app follows transactions, advice need not watch for them, and the async context may stay off. */
export function areTransactionsFollowed(): boolean {
  return runningApps.follows > 0;
}

export function isAnyAppRunning(): boolean {
  return runningApps.follows + runningApps.declines + runningApps.unset > 0;
}

/** Whether apps are running, and none of them has set the `transactions` option. */
export function isOptionUnset(): boolean {
  return runningApps.unset > 0 && runningApps.follows + runningApps.declines === 0;
}

/** The app whose shutdown waits for work that belongs to no transaction. */
export function newestApp(): FollowingApp | undefined {
  const app = newest?.deref();
  return app?.isClosed ? undefined : app;
}
