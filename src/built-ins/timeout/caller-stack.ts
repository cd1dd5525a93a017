/** Where a call was made. By the time that its limit runs out, the stack has only the timer. */
export type CallerStack = { stack?: string };

/** Enough for the frames of rxjs and of the advice further out. */
const FRAMES_OF_A_SUBSCRIPTION = 150;
const RXJS_FRAME = /node_modules[\\/]rxjs[\\/]/;

const framesOf = ({ stack = '' }: CallerStack): string[] => stack.split('\n').slice(1);

/**
 * Captures the stack above `below`. Frames are slow to capture, so only an Observable gets more than the usual number:
 * unlike a promise's callers, its subscribers cannot be found later.
 */
export function captureCallerStack(below: (...args: never[]) => unknown, isObservable: boolean): CallerStack {
  const captured: CallerStack = {};
  const usual = Error.stackTraceLimit;
  const isRaised =
    isObservable && usual > 0 && Reflect.set(Error, 'stackTraceLimit', usual + FRAMES_OF_A_SUBSCRIPTION);
  Error.captureStackTrace(captured, below);
  if (isRaised) Error.stackTraceLimit = usual;
  return captured;
}

export function withCallerStack(captured: CallerStack, error: Error): Error {
  const frames = framesOf(captured).filter((frame) => !RXJS_FRAME.test(frame));
  error.stack = [`${error.name}: ${error.message}`, ...frames].join('\n');
  return error;
}

/**
 * Rejects with the error, and adds to its stack the callers that await the rejection.
 * Advice further out may have used up the frames that were captured at the call.
 */
export async function rejectWithCallers(error: Error): Promise<never> {
  // The promise of the call takes a turn to follow this one.
  await Promise.resolve().then();
  const awaiting: CallerStack = {};
  Error.captureStackTrace(awaiting, rejectWithCallers);
  const known = new Set(framesOf(error).map(lineOf));
  const callers = framesOf(awaiting).filter((frame) => !known.has(lineOf(frame)) && !frame.includes('node:'));
  error.stack = [error.stack, ...callers].join('\n');
  throw error;
}

/** A frame's file and line, without the column: making a call and awaiting it are two columns of one line. */
function lineOf(frame: string): string {
  return /([^\s(]+:\d+):\d+\)?$/.exec(frame)?.[1] ?? frame;
}
