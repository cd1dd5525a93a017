import { Inject, Injectable, type OnModuleDestroy } from '@nestjs/common';
import { AdviceUsageError, ContextVariable } from '../../core.js';
import { EventBus } from '../../events/event-bus.js';
import { Advisor } from '../../module/advisor.service.js';
import { checkOptions } from '../../options/check-options.js';
import { anything, type Rules } from '../../options/option-rules.js';
import { setSpanRecorder, type Span } from '../../time/spans.js';
import { MaskingSettings } from '../masking-settings.js';
import type { CallTree } from './call-tree.js';
import { CallWatcher, type WatcherOptions } from './call-watcher.js';
import type { Position } from './recording.js';
import { BOUNDS, WATCH_RULES, type WatchOptions, type WatchSelector } from './watch-options.js';
import { UNWATCHED, Watch } from './watch.js';
import { WatchedMethod } from './watched-method.js';

/** Each running watch borrows a variable from this pool, since a `ContextVariable` is never freed. */
const freeVariables = Array.from({ length: BOUNDS.watches }, () => new ContextVariable<Position>());

/** The running watches of all apps. A span does not say which app it belongs to, but its async context does. */
const allWatches = new Set<Watch>();

function recordSpan(type: string, name: string | undefined): Span | undefined {
  const span: Span = { type, end: (outcome) => ends.forEach((end) => end(outcome)) };
  const ends = [...allWatches].flatMap((watch) => watch.beginSpan(span, name) ?? []);
  return ends.length > 0 ? span : undefined;
}

/** Only refuses unknown keys. `addPointcut` checks the values. */
const SELECTOR_RULES: Rules<WatchSelector> = {
  classes: anything,
  modules: anything,
  decoratedWith: anything,
  except: anything,
  methods: anything,
};

interface RunningWatch {
  readonly trees: Promise<CallTree[]>;
  /** How many trees it has so far. */
  count(): number;
}

/** Starts and ends the watches of one app. While no watch runs, it has no advice on any method, and no listener. */
@Injectable()
export class Watches implements OnModuleDestroy {
  private readonly running = new Set<Watch>();
  private isClosing = false;

  constructor(
    @Inject(Advisor) private readonly advisor: Advisor,
    @Inject(EventBus) private readonly events: EventBus,
    @Inject(MaskingSettings) private readonly masking: MaskingSettings,
  ) {}

  /** Why no watch can begin now, if that is so. */
  refusal(): string | undefined {
    if (this.isClosing) return 'No watch can begin: the app is shutting down.';
    if (freeVariables.length > 0) return undefined;
    return `No watch can begin: ${BOUNDS.watches} watches are running in this process. Wait for one to end.`;
  }

  start(selector: WatchSelector, options: WatchOptions): RunningWatch {
    checkOptions(selector, SELECTOR_RULES, 'The selector of Inspector#watch');
    checkOptions(options, WATCH_RULES, 'Inspector#watch');
    const refusal = this.refusal();
    if (refusal) throw new AdviceUsageError(refusal);

    const variable = freeVariables.at(-1)!;
    const { forMs = 30_000, max = 100, overMs = 0, args = false, signal } = options;
    let noteEnd!: () => void;
    const ended = new Promise<void>((resolve) => (noteEnd = resolve));
    const watch = new Watch(variable, { forMs, max, overMs, args }, noteEnd);
    const pointcut = this.advisor.addPointcut({
      ...selector,
      advice: CallWatcher,
      options: this.optionsFor(watch),
      order: -Number.MAX_VALUE,
    });

    freeVariables.pop();
    this.running.add(watch);
    allWatches.add(watch);
    setSpanRecorder(recordSpan);
    const listener = this.events.listen((event) => watch.addEvent(event));
    const end = (): void => watch.end();
    const timer = setTimeout(end, forMs);
    signal?.addEventListener('abort', end);
    if (signal?.aborted) end();

    const trees = ended.then(() => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', end);
      listener.remove();
      this.running.delete(watch);
      allWatches.delete(watch);
      if (allWatches.size === 0) setSpanRecorder(undefined);
      freeVariables.push(variable);
      pointcut.remove();
      // Empties the watch's list, since an Observable that was made during the watch keeps the watch alive.
      return watch.trees.splice(0);
    });
    return { trees, count: () => watch.count };
  }

  /** Runs `work` so that no watch records it, or anything that it sets off. */
  unwatched(work: () => void): void {
    let nested = work;
    for (const { position } of this.running) {
      const inner = nested;
      nested = () => position.run(UNWATCHED, inner);
    }
    nested();
  }

  onModuleDestroy(): void {
    this.isClosing = true;
    for (const watch of this.running) watch.end();
  }

  private optionsFor(watch: Watch): WatcherOptions {
    const appSettings = this.masking.ofApp();
    return { prepare: (site) => ({ watch, method: new WatchedMethod(site, this.masking, appSettings) }) };
  }
}
