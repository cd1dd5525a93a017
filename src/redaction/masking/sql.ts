import type { MaskingRules } from './masking-rules.js';
import type { TextRange } from './secret-formats.js';
import { isSecret, nameFrom, Secrecy, stricter, type Name } from './secret-names.js';

const STATEMENT_START =
  /\b(?:(?:insert|replace|merge)(?: \w+){0,2} into|update\s+\S{1,200}(?: \w+){0,2}\s+set|delete from|select)\s/i;

/** A string, a placeholder, a number, a word, or the punctuation of a list. Quotes around names are passed over. */
const tokenPattern = (stringCharacter: string): RegExp =>
  new RegExp(`'(?:${stringCharacter}|'')*'?|\\?|%L|::\\w+|[$:@]\\w+|\\d[\\w.]*|\\w+|[(),]`, 'g');
const STANDARD_TOKENS = tokenPattern("[^']");
/** MySQL, and Knex for most databases, write a quote inside a string as `\'`. */
const BACKSLASH_TOKENS = tokenPattern("[^'\\\\]|\\\\[^]");

/** Words that may stand between a column and its value, as in `token not like E'a%'`. */
const OPERATORS = new Set('in not is like ilike between array binary null e n x'.split(' '));

/** The rest of `$1 = token` or `$1 = any(tokens)`. */
const REVERSED_COMPARISON = /^ ?= ?(?:any ?\()?([\w."`]+)/i;

/**
 * Forms in which a value's place does not tell its column: `values ?`, `values (?)`, a name that is bound as `??`, a table
 * that is made of values, and `(a, b) = (?, ?)`.
 */
const UNMATCHED =
  /\bvalues\s*(?:[?$:%]|\(\s*\?\s*\))|\?\?|\(\s*values\b|(?:unnest|recordset)\s*\(|,\s*[\w."`]+\s*\)\s*(?:=|in)\s*\(/i;

/** A literal or a placeholder, and the secrecy of the column that it is compared with or written to. */
interface SqlValue {
  readonly text: string;
  readonly start: number;
  readonly secrecy: Secrecy;
}

/** Adds the literals that an SQL statement gives to secret columns. Knex, MikroORM and others put them in errors. */
export function findSqlSecrets(text: string, rules: MaskingRules, found: TextRange[]): void {
  const offset = text.search(STATEMENT_START);
  if (offset < 0) return;
  // Where the dialect matters, the statement is read both ways.
  for (const tokens of text.includes("\\'") ? [STANDARD_TOKENS, BACKSLASH_TOKENS] : [STANDARD_TOKENS]) {
    for (const { text: literal, start, secrecy } of valuesIn(text.slice(offset), tokens, rules)) {
      const [from, to] = [offset + start, offset + start + literal.length];
      if (/^\d/.test(literal) && isSecret(0, secrecy)) found.push([from, to]);
      const isString = literal.startsWith("'") && literal.length > 2;
      if (isString && isSecret(literal, secrecy)) found.push([from + 1, literal.endsWith("'") ? to - 1 : to]);
    }
  }
}

/** The secrecy of each value that is bound to a statement, by its position. Empty if the text is no statement. */
export function secrecyOfBindings(text: string, rules: MaskingRules): Secrecy[] {
  if (!STATEMENT_START.test(text)) return [];
  const secrecies: Secrecy[] = [];
  const placeholders = valuesIn(text, STANDARD_TOKENS, rules).filter((value) => /^[?$:@%]/.test(value.text));
  placeholders.forEach(({ text: placeholder, secrecy }, index) => {
    const position = /^\$\d{1,4}$/.test(placeholder) ? Number(placeholder.slice(1)) - 1 : index;
    if (secrecy >= (secrecies[position] ?? Secrecy.none)) secrecies[position] = secrecy;
  });
  return secrecies;
}

/** One pass, and no full parser: a value belongs to its column in an `insert`, or else to the last name before it. */
function valuesIn(statement: string, pattern: RegExp, rules: MaskingRules): SqlValue[] {
  const tokens = [...statement.matchAll(pattern)];
  const values: SqlValue[] = [];
  let table: Name | undefined;
  let column: Name | undefined;
  let columnOfCase: Name | undefined;
  let insert: Insert | undefined;
  let strictest: Secrecy = Secrecy.none;
  const secrecyOf = (name: Name | undefined): Secrecy => (name ? rules.secrecyOf(name, table) : Secrecy.none);

  tokens.forEach(({ 0: text, index: start }, at) => {
    const word = text.toLowerCase();
    insert?.read(text);
    if (/^(?:['?$@%\d]|:\w)/.test(text)) {
      const end = start + text.length;
      const columnAfter = REVERSED_COMPARISON.exec(statement.slice(end, end + 100))?.[1];
      const name = columnAfter ? nameFrom(columnAfter) : insert?.isInRow ? insert.column : column;
      values.push({ text, start, secrecy: secrecyOf(name) });
    } else if (word === 'into') insert = new Insert();
    else if (word === 'case') columnOfCase = column;
    else if (word === 'then' || word === 'else') column = columnOfCase;
    else if (/^\w/.test(word) && !OPERATORS.has(word)) {
      if (/^(?:into|update|from)$/i.test(tokens[at - 1]?.[0] ?? '')) table = nameFrom(text);
      // In `password = crypt('a')`, a function does not take the column's place, unless as in `set_token('a')`.
      if (statement[start + text.length] !== '(' || secrecyOf(nameFrom(text)) !== Secrecy.none) {
        column = nameFrom(text);
        strictest = stricter(strictest, secrecyOf(column));
      }
    }
  });
  if (strictest === Secrecy.none || !UNMATCHED.test(statement)) return values;
  return values.map((value) => ({ ...value, secrecy: stricter(value.secrecy, strictest) }));
}

/** Follows `into users (a, b) values (1, 2), (3, 4)` and `into users (a, b) select 1, 2 union select 3, 4`. */
class Insert {
  private table: Name | undefined;
  private readonly columns: Name[] = [];
  private depth = 0;
  /** The depth of brackets at which a comma leads to the next column. Missing outside the rows. */
  private rowDepth: number | undefined;
  private hasRows = false;
  private position = 0;

  get isInRow(): boolean {
    return this.rowDepth !== undefined;
  }

  /** Without a list of columns, the table's name is all there is to go by. */
  get column(): Name | undefined {
    return this.columns[this.position] ?? this.table;
  }

  read(token: string): void {
    if (token === '(') {
      if (++this.depth === this.rowDepth) this.position = 0;
    } else if (token === ')') this.depth--;
    else if (token === ',') {
      if (this.depth === this.rowDepth) this.position++;
    } else if (this.depth > 0) {
      if (!this.hasRows) this.columns.push(nameFrom(token));
    } else if (/^(?:values?|select)$/i.test(token)) {
      this.rowDepth = /^select$/i.test(token) ? 0 : 1;
      this.position = 0;
      this.hasRows = true;
    } else if (/^(?:from|where|on|returning)$/i.test(token)) this.rowDepth = undefined;
    else if (!this.hasRows) this.table = nameFrom(token);
  }
}
