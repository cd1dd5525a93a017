/** What stands before a value in text: in `token=abc`, the label `token` and the separator `=`. */
interface Label {
  readonly label: string;
  readonly labelStart: number;
  readonly separator: string;
}

/** A value without quotes. It goes on over `&`, `;` and `,`, which a password may hold, unless a space or the next label follows. */
const BARE = /(?:[^\s&;,]|[&;,](?!\s|$|[\w.%[\]"'\\-]{1,60}[=:]))*/y;
const REST_OF_LINE = /[^\r\n]*/y;
const REST_OF_FIELD = /(?:[^\r\n;,]|[;,](?! ?[\w-]{1,60}[=:]))*/y;
/** A YAML value on the indented lines below its key, perhaps after `|` or `>`. The frames of a stack do not match. */
const LINES_BELOW = /(?:[|>][+-]?)?(?:(?:\r?\n)+[ \t]+(?![ \t]|at )[^\r\n]*)+/y;
const ELEMENT_CONTENT = /<!\[CDATA\[[^]*?(?:\]\]>|$)|[^<]*/y;

const KNOWN_SCHEME = /(?:Bearer|Basic|Token) +/iy;
const ANY_SCHEME = /[a-z][\w-]{1,30} +/iy;
const SCHEME_PARAMETER = /\w{1,40}=[^=\s]/y;
const OPENING_QUOTE = /(\\{0,15})(["'`])/y;

/** Where the value that starts here ends. One that is never closed runs to the end of the text. */
export function endOfValue(text: string, start: number, { label, labelStart, separator }: Label): number {
  const after = (pattern: RegExp, from = start): number => endOfMatch(pattern, text, from);
  if (separator.startsWith('>')) return after(ELEMENT_CONTENT);
  const quoted = endOfQuoted(text, start);
  if (quoted > start) return quoted;
  if (text[start] === '[' || text[start] === '{') return endOfBrackets(text, start);

  const isHeaderStyle = separator.startsWith(':');
  const below = isHeaderStyle ? after(LINES_BELOW) : start;
  if (below > start) return below;
  if (isHeaderStyle && /cookie$/i.test(label)) return after(REST_OF_LINE);
  const afterScheme = after(/authori[sz]ation$/i.test(label) ? ANY_SCHEME : KNOWN_SCHEME);
  if (afterScheme > start) {
    if (after(SCHEME_PARAMETER, afterScheme) > afterScheme) return after(REST_OF_LINE);
    return Math.max(endOfQuoted(text, afterScheme), after(BARE, afterScheme));
  }
  // As in YAML and in headers, where a value may hold spaces.
  const startsLine = /(?:^|\n)[ \t]*$/.test(text.slice(Math.max(0, labelStart - 40), labelStart));
  return after(isHeaderStyle && separator.length > 1 && startsLine ? REST_OF_FIELD : BARE);
}

function endOfMatch(pattern: RegExp, text: string, start: number): number {
  pattern.lastIndex = start;
  return pattern.test(text) ? pattern.lastIndex : start;
}

/** Gives `start` if no quote opens there. In JSON inside JSON, the quotes themselves are escaped. */
function endOfQuoted(text: string, start: number): number {
  OPENING_QUOTE.lastIndex = start;
  const [opening, escapes = '', quote] = OPENING_QUOTE.exec(text) ?? [];
  if (opening === undefined) return start;
  let backslashes = 0;
  for (let at = start + opening.length; at < text.length; at++) {
    if (text[at] === quote && backslashes % (2 * escapes.length + 2) === escapes.length) {
      // SQL escapes a quote by doubling it.
      if (quote !== "'" || text[at + 1] !== "'") return at + 1;
      at++;
    }
    backslashes = text[at] === '\\' ? backslashes + 1 : 0;
  }
  return text.length;
}

function endOfBrackets(text: string, start: number): number {
  let depth = 0;
  for (let at = start; at < text.length; at = Math.max(at + 1, endOfQuoted(text, at))) {
    if (text[at] === '[' || text[at] === '{') depth++;
    else if ((text[at] === ']' || text[at] === '}') && --depth === 0) {
      return /[\w!-$]/.test(text[at + 1] ?? '') && text[at + 1] !== '"' ? endOfMatch(BARE, text, at) : at + 1;
    }
  }
  return text.length;
}
