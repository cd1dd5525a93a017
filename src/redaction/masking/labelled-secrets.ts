import type { MaskingRules } from './masking-rules.js';
import { secrecyByNeighbour } from './neighbours.js';
import { isSecret, nameFrom, Secrecy, stricter, type Name } from './secret-names.js';
import type { TextRange } from './secret-formats.js';
import { shapesInText } from './secret-shapes.js';
import { endOfValue } from './value-end.js';

const MAX_LABEL = 120;

/** What separates a label from its value: `a=`, `a: `, `a => `, an encoded `=`, `<a>` and `--a `. A quoted value may start on the next line. */
const SEPARATOR =
  /(?:=>|[=:]=?|%3[Dd]|>|(?<=(?:^|\s)--[\w-]{1,40}) )[ \t]{0,20}(?:\r?\n\s{0,80}(?=["'](?![\w-]{1,60}["']:)))?/g;
const MAY_HAVE_SEPARATOR = /[=:>%]|--/;

const LABEL_CHARACTER = /[\p{L}\p{N}_$.%[\]-]/u;
const CLOSING_CHARACTERS = '"\'`\\) \t';

/** The first half of `"name": "DB_PASSWORD", "value": …`, and of `name="password" value=…`. */
const NAME_BEFORE_VALUE = /(?:name|key)\\*["']?[=:] ?\\*["']?([\w.-]+)\\*["']?[,&\s]\s*\\*["']?\w*\\*["']?$/i;

/** How a sentence goes on after a colon to say what is wrong, and not to give a value: "Invalid token: expired". */
const EXPLANATIONS = [
  /(?:[Ee]xpired|[Ii]nvalid|[Mm]issing|[Rr]equired|[Mm]alformed|[Rr]evoked)(?=[.,;)]?(?:\s|$))/,
  /(?:not|no|must|should|cannot|could|is|was|has|does|too|failed|unable|unexpected|jwt) [a-z]/,
  /user (?:\d|not )|(?:connect|read|getaddrinfo) E[A-Z]{3}/,
  /Path `|(?:YES|NO)\)/, // Mongoose, and MySQL's "(using password: YES)"
];
const EXPLANATION = new RegExp(EXPLANATIONS.map(({ source }) => source).join('|'), 'y');

/** Adds to `found` each value whose label is a secret's name, as in `token=abc` and `"password": "abc"`. */
export function findLabelled(text: string, rules: MaskingRules, found: TextRange[]): void {
  if (!MAY_HAVE_SEPARATOR.test(text)) return;
  const byShape = shapesInText(text);
  SEPARATOR.lastIndex = 0;
  for (let match = SEPARATOR.exec(text); match; match = SEPARATOR.exec(text)) {
    const [labelStart, labelEnd] = labelBefore(text, match.index);
    const label = text.slice(labelStart, labelEnd);
    const start = SEPARATOR.lastIndex;
    const isTag = match[0].startsWith('>');
    // A time, a host before its port and a closing tag are not labels.
    if (/^[\d.T-]*$/.test(label) || text.endsWith('//', labelStart)) continue;
    if (isTag && !/<(?:\w+:)?$/.test(text.slice(Math.max(0, labelStart - 20), labelStart))) continue;
    const secrecy = secrecyOfLabel(label, text, match.index, start, rules, byShape);
    // An object under `session` is not secret as a whole. The loop goes on to the labels inside it.
    if (secrecy === Secrecy.none || (secrecy <= Secrecy.text && text[start] === '{')) continue;
    if (match[0] === ': ' && secrecy < Secrecy.always && isExplained(text, labelStart, start)) continue;
    const end = endOfValue(text, start, { label, labelStart, separator: match[0] });
    if (end > start && isSecret(sampleOf(text.slice(start, end)), secrecy)) found.push([start, end]);
    // Under an everyday name, the value may end in a label of its own: `state: token: abc`.
    const isEveryday = secrecy === Secrecy.randomText || nameFrom(label).isShapeMember;
    SEPARATOR.lastIndex = Math.max(start, isEveryday ? end - MAX_LABEL : end);
  }
}

/** Whether prose follows the colon. Never for a label that starts its line: in YAML or a header, any phrase is a value. */
function isExplained(text: string, labelStart: number, valueAt: number): boolean {
  EXPLANATION.lastIndex = valueAt;
  return /[\w,:;] $/.test(text.slice(Math.max(0, labelStart - 2), labelStart)) && EXPLANATION.test(text);
}

function labelBefore(text: string, separatorAt: number): TextRange {
  let end = separatorAt;
  while (end > 0 && separatorAt - end < 20 && CLOSING_CHARACTERS.includes(text[end - 1]!)) end--;
  let start = end;
  while (start > 0 && end - start < MAX_LABEL && LABEL_CHARACTER.test(text[start - 1]!)) start--;
  return [start, end];
}

/** A label may be a path, as in `user[password]` and `card.number`. */
function secrecyOfLabel(
  label: string,
  text: string,
  separatorAt: number,
  valueAt: number,
  rules: MaskingRules,
  byShape: (label: Name) => Secrecy,
): Secrecy {
  const path = label.split(/(?:[.[\]]|%[\da-f]{2})+/i).filter(Boolean);
  const [last, outer] = [nameFrom(path.at(-1) ?? ''), path.length > 1 ? nameFrom(path.at(-2)!) : undefined];
  const listed = rules.listedAs(last, outer);
  if (listed !== undefined) return listed;
  const byName = last.secrecyInside(outer ?? wordBefore(text, separatorAt - label.length));
  const own = last.isShapeMember ? stricter(byName, byShape(last)) : byName;
  if (last.isValueField) {
    const name = NAME_BEFORE_VALUE.exec(text.slice(Math.max(0, separatorAt - MAX_LABEL), separatorAt))?.[1];
    const value = /^\d{1,9}(?:\.\d+)?(?:[\s,}&]|$)/.test(text.slice(valueAt, valueAt + 20)) ? 0 : '';
    if (name !== undefined) return stricter(own, secrecyByNeighbour(name, value, true, rules));
  }
  // In `auth.example.com:443` and `token.service.ts:12` the earlier parts say nothing of the number.
  const isLocation = /^:\d/.test(text.slice(separatorAt, separatorAt + 2));
  return outer && !isLocation ? stricter(own, nameFrom(path.join('.')).secrecy) : own;
}

/** The first word of a label of two words, as in `API key: abc`. */
function wordBefore(text: string, labelStart: number): Name | undefined {
  if (text[labelStart - 1] !== ' ') return undefined;
  const word = /[a-z]{2,20} $/i.exec(text.slice(Math.max(0, labelStart - 21), labelStart))?.[0];
  return word === undefined ? undefined : nameFrom(word);
}

/** A sample of the type that the text spells, for `isSecret`: `null` for a flag, a placeholder of SQL or no value, 0 for a number. */
function sampleOf(text: string): unknown {
  if (/^(?:true|false|null|undefined|\?|\$\d\d?)[\]}).\\"']*$/.test(text)) return null;
  return /^\d{1,9}[\]}).\\"']*$/.test(text) ? 0 : text;
}
