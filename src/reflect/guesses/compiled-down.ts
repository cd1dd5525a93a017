import { sourceOf } from './source-text.js';

/** The `Symbol.toStringTag` of each kind of function that is not plain. */
type FunctionTag = 'AsyncFunction' | 'GeneratorFunction' | 'AsyncGeneratorFunction';

/** A function's source up to its first `return`, if only a compiler's own variables come before that. */
const FIRST_RETURN = /^[^(]*\((?:[^()]|\([^()]*\))*\)\s*\{\s*(?:(?:var|const|let) [^;]*;\s*)*return\b\s*/;

/**
 * The helpers of tsc, SWC and esbuild. After a minifier has renamed them, only tsc's are recognised, by their
 * arguments.
 */
const HELPER_CALLS: readonly (readonly [FunctionTag, RegExp])[] = [
  ['AsyncFunction', callOf('__awaiter|_async_to_generator|__async')],
  ['AsyncGeneratorFunction', callOf('__asyncGenerator|_wrap_async_generator')],
  ['GeneratorFunction', callOf('__generator|_ts_generator')],
  ['AsyncFunction', /^[\w$.(,)]+\(this,(?:void 0|arguments),(?:void 0|Promise),\(?function\*/],
  ['AsyncGeneratorFunction', /^[\w$.(,)]+\(this,arguments,\(?function\*/],
];

/** Also as an import: `tslib_1.__awaiter(`, `(0, tslib_1.__awaiter)(`, `_async_to_generator._(`. */
function callOf(names: string): RegExp {
  return new RegExp(`^(?:/\\*.*?\\*/\\s*)?(?:\\(0,\\s*)?(?:[\\w$]+\\.)?(?:${names})(?:\\._)?\\)?\\(`);
}

/**
 * What a function was written as, if a compiler has made a plain one of it for an old target.
 *
 * If that is missed, only the method's declared return type tells that it is asynchronous. Without one, advice that has to
 * wait before the method is refused.
 */
export function compiledDownTag(fn: object): FunctionTag | undefined {
  const source = sourceOf(fn);
  const start = FIRST_RETURN.exec(source)?.[0].length;
  if (start === undefined) return undefined;
  const returned = source.slice(start, start + 200);
  return HELPER_CALLS.find(([, call]) => call.test(returned))?.[0];
}
