/** A part of a call that takes time and is no method, such as a wait for a lock. The inspector's watches draw these. */
export interface Span {
  /** It may be corrected until the span ends. */
  type: string;
  /** Only the first call counts. @param outcome how it ended. Without one, the span is left out. */
  end(outcome?: string): void;
}

/** Is called in the async context of the call. Gives nothing if it does not record that call. */
export type SpanRecorder = (type: string, name: string | undefined) => Span | undefined;

let recorder: SpanRecorder | undefined;

/** Gives nothing unless a watch records the present call. @param name what the span is about, which is no secret */
export function beginSpan(type: string, name?: string): Span | undefined {
  return recorder?.(type, name);
}

export function setSpanRecorder(next: SpanRecorder | undefined): void {
  recorder = next;
}
