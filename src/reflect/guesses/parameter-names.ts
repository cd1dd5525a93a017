import { classOf, type Key } from '../objects.js';
import { sourceOf, tokensOf } from './source-text.js';

const WORD = /^[\p{ID_Start}$_]/u;

/**
 * Reads a method's parameter names from the class's source if it can, since a decorator may have replaced the function
 * with `(...args)`.
 *
 * A minifier renames parameters, and a destructured one has no name. Such an argument is not masked by its name, and the
 * warning of an eviction that can never match may be needless or missing.
 * @param definer the prototype, class or object that has the method as its own
 */
export function parameterNamesOf(method: object, definer: object, key: Key): string[] {
  const type = classOf(definer);
  const own = sourceOf(method);
  const classSource = sourceOf(type);
  const written = classSource.includes(own)
    ? undefined
    : findInClass(tokensOf(classSource), String(key), definer === type);
  if (written) return written;
  const tokens = tokensOf(own);
  const arrowAt = tokens.indexOf('=>');
  const openAt = tokens.indexOf('(');
  if (arrowAt > 0 && (openAt < 0 || arrowAt < openAt)) return [tokens[arrowAt - 1]!];
  return openAt < 0 ? [] : readList(tokens, openAt).names;
}

/** Only a definition has a `{` right after its parentheses. */
function findInClass(tokens: readonly string[], name: string, isStatic: boolean): string[] | undefined {
  for (const [index, token] of tokens.entries()) {
    if (token !== name || tokens[index + 1] !== '(') continue;
    const modifiers = tokens.slice(Math.max(0, index - 2), index);
    const { names, end } = readList(tokens, index + 1);
    if (tokens[end] === '{' && modifiers.includes('static') === isStatic) return names;
  }
  return undefined;
}

function readList(tokens: readonly string[], openAt: number): { names: string[]; end: number } {
  const names: string[] = [];
  let depth = 1;
  let index = openAt + 1;
  for (let isStart = true; depth > 0 && index < tokens.length; index++) {
    const token = tokens[index]!;
    if (isStart && token !== ')') {
      names.push(token === '...' ? token + tokens[index + 1] : WORD.test(token) ? token : '');
    }
    if ('([{'.includes(token)) depth++;
    else if (')]}'.includes(token)) depth--;
    isStart = depth === 1 && token === ',';
  }
  return { names, end: index };
}
