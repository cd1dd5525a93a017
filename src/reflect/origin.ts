import { fileURLToPath } from 'node:url';

interface SourcePosition {
  readonly file: string;
  readonly line: number;
}

/** A line of a stack, as `at name (file:1:2)` or `at file:1:2`. The file's path may have parentheses of its own. */
const FRAME = /^\s*at (?:[^(]* \((.+):(\d+):\d+\)|(?:async )?(.+):(\d+):\d+)$/;

/** Where user code declared something. The stack is only formatted, and source maps applied, when that is asked. */
export class Origin {
  readonly #trace: { stack?: unknown } = {};
  readonly #callersUp: number;

  /**
   * @param callee the function of ours that the user's code called
   * @param callersUp 1 for the place from which that code was called in turn
   */
  constructor(callee: (...args: never[]) => unknown, callersUp = 0) {
    this.#callersUp = callersUp;
    const limit = Error.stackTraceLimit;
    Reflect.set(Error, 'stackTraceLimit', 1 + callersUp);
    Error.captureStackTrace(this.#trace, callee);
    Reflect.set(Error, 'stackTraceLimit', limit);
  }

  get position(): SourcePosition | undefined {
    const frame = String(this.#trace.stack).split('\n')[1 + this.#callersUp] ?? '';
    const [file, line] = FRAME.exec(frame)?.slice(1).filter(Boolean) ?? [];
    if (!file) return undefined;
    return {
      file: file.startsWith('file:') ? fileURLToPath(file) : file,
      line: Number(line),
    };
  }

  toString(): string {
    const { position } = this;
    return position ? `${position.file}:${position.line}` : 'an unknown place';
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
