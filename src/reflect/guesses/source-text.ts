/**
 * A function's or a class's source text, as the compiler and the minifier have left it. What is read from it is a guess, so
 * only this folder may call this. Each guess has a name, and says what happens when it is wrong.
 */
export function sourceOf(fn: object): string {
  return Function.prototype.toString.call(fn);
}
