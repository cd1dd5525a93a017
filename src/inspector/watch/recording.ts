import type { AdviceEvent, Call } from '../../core.js';
import type { Redaction } from '../../redaction/redaction.js';
import type { Copy } from '../../redaction/values/copy.js';
import type { Span } from '../../time/spans.js';
import type { CallTree } from './call-tree.js';
import { TreeMasker } from './tree-masker.js';

/** What a call was made with. It is masked only if its tree is kept, and let go of when the tree closes. */
export interface CallInput {
  readonly className: string;
  readonly methodName: string;
  readonly args: Call['args'];
  readonly redaction: Redaction;
  /** Missing unless the watch shows arguments. */
  copiedArgs: Copy[] | undefined;
}

/** A wait, a transaction or the work after one, in the call that began it. */
export interface RecordedSpan {
  /** What the code that began it holds, and by which it may correct the type. */
  readonly source: Span;
  readonly name: string | undefined;
  readonly startedAt: number;
  endedAt: number | undefined;
  outcome: string;
}

/** One call, or one later run of its lazy result. Times are readings of `performance.now()`. */
export interface RecordedCall {
  readonly input: CallInput;
  readonly parentIndex: number;
  readonly startedAt: number;
  endedAt: number | undefined;
  outcome: CallTree['outcome'];
  error: unknown;
  events: { readonly event: AdviceEvent; readonly at: number }[] | undefined;
  spans: Set<RecordedSpan> | undefined;
  /** How many calls and events below this call were cut, which means left out because of `BOUNDS`, and when the first was. */
  cut: { readonly at: number; calls: number; events: number } | undefined;
}

/**
 * Where in a tree some code runs. The async context holds this and not the call itself, because a socket or a timer may
 * keep its context long after the tree has closed.
 */
export interface Position {
  readonly recording: Recording;
  /** The call's place in `recording.calls`. For a call that was cut, that of the nearest call above it that was not. */
  readonly index: number;
  readonly depth: number;
  /** Whether the call is left out of the tree because of `BOUNDS`. */
  readonly isCut: boolean;
}

/** One call tree while it is being recorded. It closes when all its calls and spans have ended. */
export class Recording {
  /** In the order in which they began, so the root is first. Empty once the tree has closed. */
  calls: RecordedCall[] = [];
  /** How many calls, events and spans it holds. */
  entries = 0;
  /** How many of its calls and spans have not ended. */
  running = 0;
  private treeMasker: TreeMasker | undefined;

  get masker(): TreeMasker {
    return (this.treeMasker ??= new TreeMasker());
  }

  addCall(input: CallInput, parent: Position | undefined): Position {
    this.entries++;
    this.running++;
    const count = this.calls.push({
      input,
      parentIndex: parent ? parent.index : -1,
      startedAt: performance.now(),
      endedAt: undefined,
      outcome: 'unfinished',
      error: undefined,
      events: undefined,
      spans: undefined,
      cut: undefined,
    });
    return { recording: this, index: count - 1, depth: parent ? parent.depth + 1 : 1, isCut: false };
  }

  addEvent({ index }: Position, event: AdviceEvent): void {
    this.entries++;
    (this.calls[index]!.events ??= []).push({ event, at: performance.now() });
  }

  addSpan({ index }: Position, source: Span, name: string | undefined): RecordedSpan {
    this.entries++;
    this.running++;
    const span = { source, name, startedAt: performance.now(), endedAt: undefined, outcome: 'unfinished' };
    (this.calls[index]!.spans ??= new Set()).add(span);
    return span;
  }

  noteCut({ index }: Position, what: 'calls' | 'events'): void {
    (this.calls[index]!.cut ??= { at: performance.now(), calls: 0, events: 0 })[what]++;
  }

  close(): void {
    this.calls = [];
    this.treeMasker = undefined;
  }
}
