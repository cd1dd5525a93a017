import type { AdviceEvent, ContextVariable } from '../../core.js';
import { LogWriter } from '../../logging/log-writer.js';
import type { Span } from '../../time/spans.js';
import type { CallTree } from './call-tree.js';
import { Recording, type CallInput, type Position } from './recording.js';
import { toCallTree } from './to-call-tree.js';
import { BOUNDS, type WatchOptions } from './watch-options.js';

/** Code at this position is not recorded, and neither is anything that it calls. */
export const UNWATCHED: Position = { recording: new Recording(), index: 0, depth: 0, isCut: true };

/** Gathers the call trees of one `Inspector#watch`, within `BOUNDS`. */
export class Watch {
  hasEnded = false;
  /** In the order in which they closed. */
  readonly trees: CallTree[] = [];
  private readonly open = new Set<Recording>();
  /** The open trees that will be kept, since their root has ended and met `overMs`. Other calls in them still run. */
  private readonly awaitingChildren = new Set<Recording>();
  private openEntries = 0;
  private keptEntries = 0;
  private cutTrees = 0;
  /** Masking runs the user's formatters, whose calls must not be recorded in turn. */
  private isMasking = false;

  constructor(
    readonly position: ContextVariable<Position>,
    readonly options: Required<Omit<WatchOptions, 'signal'>>,
    private readonly onEnd: () => void,
  ) {}

  /** How many trees the watch has kept, or is sure to keep. */
  get count(): number {
    return this.trees.length + this.awaitingChildren.size;
  }

  /**
   * Adds a call below the one that is running, or begins a tree. Returns the position for the call's own work.
   * @param searchesNow whether to learn the secrets in the arguments before the method can overwrite them
   */
  beginCall(input: CallInput, searchesNow: boolean): Position | undefined {
    if (this.hasEnded || this.isMasking) return undefined;
    const outer = this.position.get();
    if (outer === UNWATCHED) return outer;
    const parent = outer && this.open.has(outer.recording) ? outer : undefined;
    if (parent && (parent.isCut || parent.depth >= BOUNDS.depth || this.isFull(parent.recording))) {
      parent.recording.noteCut(parent, 'calls');
      return { ...parent, isCut: true };
    }
    if (!parent && this.openEntries >= BOUNDS.entriesPerWatch) {
      this.cutTrees++;
      return UNWATCHED;
    }

    const recording = parent ? parent.recording : new Recording();
    if (this.options.args || searchesNow) {
      this.whileMasking(() => {
        const masker = recording.masker.useRulesOf(input.redaction);
        if (this.options.args) input.copiedArgs ??= masker.copyArguments(input.args);
        else masker.searchArguments(input.args);
      });
    }
    if (!parent) this.open.add(recording);
    this.openEntries++;
    return recording.addCall(input, parent);
  }

  noteOutcome(position: Position, outcome: 'success' | 'failure', input: CallInput, error?: unknown): void {
    const { recording, index, isCut } = position;
    if (!this.open.has(recording)) return;
    if (!isCut) {
      const call = recording.calls[index]!;
      call.outcome = outcome;
      call.error = error;
    } else if (outcome === 'failure') {
      // The error may reach a call that is shown, and repeat a secret from the arguments of this cut call.
      this.whileMasking(() => recording.masker.useRulesOf(input.redaction).searchArguments(input.args));
    }
  }

  endCall({ recording, index, isCut }: Position): void {
    const call = isCut ? undefined : recording.calls[index];
    if (!call || call.endedAt !== undefined) return;
    call.endedAt = performance.now();
    if (call.outcome === 'unfinished') call.outcome = 'cancelled';
    recording.running--;
    if (index === 0 && call.endedAt - call.startedAt < this.options.overMs) return this.close(recording);

    if (index === 0 && recording.running > 0) this.awaitingChildren.add(recording);
    this.keepIfComplete(recording);
  }

  /** Must be called in the async context of the call that the event is about. */
  addEvent(event: AdviceEvent): void {
    const position = this.takeRoomForEvent();
    position?.recording.addEvent(position, event);
  }

  /** Must be called in the async context of the call that the span is part of. Gives the function that ends it. */
  beginSpan(source: Span, name: string | undefined): Span['end'] | undefined {
    const position = this.takeRoomForEvent();
    if (!position) return undefined;
    const { recording, index } = position;
    const span = recording.addSpan(position, source, name);
    return (outcome) => {
      if (span.endedAt !== undefined || !this.open.has(recording)) return;
      span.endedAt = performance.now();
      recording.running--;
      if (outcome) span.outcome = outcome;
      else {
        recording.calls[index]!.spans!.delete(span);
        recording.entries--;
        this.openEntries--;
      }
      this.keepIfComplete(recording);
    };
  }

  /** Keeps the trees that are still open as they are, the oldest first, as far as there is room. */
  end(): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    const isOutOfRoom = this.keptEntries >= BOUNDS.entriesPerWatch && this.count < this.options.max;
    for (const recording of this.awaitingChildren) this.keep(recording);
    const now = performance.now();
    for (const recording of this.open) {
      const isSlow = now - recording.calls[0]!.startedAt >= this.options.overMs;
      if (isSlow && this.trees.length < this.options.max) this.keep(recording);
      else this.close(recording);
    }
    if (isOutOfRoom || this.cutTrees > 0) this.markCutTrees(isOutOfRoom);
    this.onEnd();
  }

  private keepIfComplete(recording: Recording): void {
    if (recording.running === 0) this.keep(recording);
    if (this.count >= this.options.max || this.keptEntries >= BOUNDS.entriesPerWatch) this.end();
  }

  /** The position of the present code, if it is being recorded and `BOUNDS` allow one more event or span there. */
  private takeRoomForEvent(): Position | undefined {
    const position = this.position.get();
    if (!position || this.isMasking || !this.open.has(position.recording)) return undefined;
    const { recording, index, isCut } = position;
    const { events, spans } = recording.calls[index]!;
    const isCallFull = (events?.length ?? 0) + (spans?.size ?? 0) >= BOUNDS.eventsPerCall;
    if (isCut || isCallFull || this.isFull(recording)) return void recording.noteCut(position, 'events');
    this.openEntries++;
    return position;
  }

  private isFull({ entries }: Recording): boolean {
    return entries >= BOUNDS.entriesPerTree || this.openEntries >= BOUNDS.entriesPerWatch;
  }

  private keep(recording: Recording): void {
    try {
      this.whileMasking(() => this.trees.push(toCallTree(recording, performance.now())));
      this.keptEntries += recording.entries;
    } catch (error) {
      // At the end of a watch this runs in a timer, where a throw would end the process.
      new LogWriter('Inspector').report('error', 'A call tree could not be masked, and is left out.', error);
    }
    this.close(recording);
  }

  private close(recording: Recording): void {
    this.open.delete(recording);
    this.awaitingChildren.delete(recording);
    this.openEntries -= recording.entries;
    recording.close();
  }

  private whileMasking(work: () => unknown): void {
    const wasMasking = this.isMasking;
    this.isMasking = true;
    try {
      work();
    } finally {
      this.isMasking = wasMasking;
    }
  }

  /** Adds a `'cut'` event to the last tree. There may be no tree, so it also logs a warning. */
  private markCutTrees(endedEarly: boolean): void {
    const last = this.trees.at(-1);
    if (last) {
      const { className, methodName, durationMs } = last;
      last.events.push({
        type: 'cut',
        className,
        methodName,
        atMs: durationMs,
        trees: this.cutTrees,
        endedEarly,
      });
    }
    const effect = endedEarly ? 'ended early' : `left out ${this.cutTrees} trees`;
    new LogWriter('Inspector').report(
      'warn',
      `A watch held ${BOUNDS.entriesPerWatch} calls and events, and so ${effect}. Watch fewer methods.`,
    );
  }
}
