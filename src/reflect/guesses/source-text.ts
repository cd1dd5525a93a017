/**
 * A function's or a class's source text, as the compiler and the minifier have left it. What is read from it is a guess, so
 * only this folder may call this. Each guess has a name, and says what happens when it is wrong.
 */
export function sourceOf(fn: object): string {
  return Function.prototype.toString.call(fn);
}

/** Comments, strings, words, and any other single character. */
const TOKEN = /\/\/.*|\/\*[^]*?\*\/|(["'`])(?:\\[^]|(?!\1)[^\\])*\1|\.\.\.|=>|[\p{ID_Continue}$]+|\S/gu;

/** The strings, words and other characters of the source, without its comments. */
export function tokensOf(source: string): string[] {
  return (source.match(TOKEN) ?? []).filter((token) => !token.startsWith('//') && !token.startsWith('/*'));
}
