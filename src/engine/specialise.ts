/**
 * V8 keeps its type feedback per function source, so code that fifty methods share is optimised for none of them.
 * This gives a busy method a private copy of a `define…` function: the same source, compiled again.
 *
 * Such a function may use only its parameters and globals, which a lint rule sees to. No text of the user's is
 * ever compiled. Where code generation is forbidden, or a build tool has rewritten the source, the shared
 * function serves instead, and behaves the same.
 */
export type Define = <Given extends unknown[], Made>(
  define: (...given: Given) => Made,
  ...given: Given
) => Made;

export const shared: Define = (define, ...given) => define(...given);

let copies = 0;
/** Source that was compiled down for old engines calls helpers that a copy could not see. */
let canCopy = /=>\s*\(?class/.test(String(() => class {}));

export const specialised: Define = (define, ...given) => {
  if (!canCopy) return define(...given);
  try {
    // The number keeps V8's compilation cache from handing back an earlier copy.
    const source = `'use strict'; return ${String(define)}\n//# sourceURL=nestjs-advisor/specialised-${++copies}`;
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- the one place, for the reason above
    const compile = new Function(source) as () => typeof define;
    return compile()(...given);
  } catch {
    canCopy = false;
    return define(...given);
  }
};
