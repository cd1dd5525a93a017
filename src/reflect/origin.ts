import { fileURLToPath } from 'node:url';

/** Where user code declared something. The stack is only formatted if an error needs it. */
export class Origin {
  readonly #trace: { stack?: unknown } = {};

  /** @param callee the function of ours that the user's code called */
  constructor(callee: (...args: never[]) => unknown) {
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, 'stackTraceLimit', 1);
    Error.captureStackTrace(this.#trace, callee);
    Reflect.set(Error, 'stackTraceLimit', limit);
  }

  toString(): string {
    const frame = String(this.#trace.stack).split('\n')[1] ?? '';
    const place = /\((.+:\d+):\d+\)$/.exec(frame)?.[1] ?? /at (?:async )?(.+:\d+):\d+$/.exec(frame)?.[1];
    return place?.startsWith('file:') ? fileURLToPath(place) : (place ?? 'an unknown place');
  }
}

/** V8's own frames above the latest call of `callee`. Unlike a stack's text, they are not changed by source maps. */
export function stackFrames(callee: (...args: never[]) => unknown, limit: number): NodeJS.CallSite[] {
  const { stackTraceLimit, prepareStackTrace } = Error;
  const trace: { stack?: unknown } = {};
  Reflect.set(Error, 'stackTraceLimit', limit);
  Reflect.set(Error, 'prepareStackTrace', (_: Error, frames: NodeJS.CallSite[]) => frames);
  Error.captureStackTrace(trace, callee);
  const { stack } = trace;
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  return Array.isArray(stack) ? (stack as NodeJS.CallSite[]) : [];
}
