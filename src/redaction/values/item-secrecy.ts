import type { MaskingRules } from '../masking/masking-rules.js';
import { isListOfNames, mayNameSecret, secrecyByNeighbour } from '../masking/neighbours.js';
import { nameFrom, Secrecy, stricter } from '../masking/secret-names.js';
import { itemAt, type Contents } from './contents.js';

const MAX_SIBLINGS = 10;
const MAX_LABEL = 120;

/** The secrecy of a `value` field by the field that names it: `{ name: 'DB_PASSWORD', value }`. */
export function secrecyByNameField(contents: Contents, value: unknown, rules: MaskingRules): Secrecy {
  return contents.keys!.slice(0, MAX_SIBLINGS).reduce<Secrecy>((secrecy, key, index) => {
    const { isNameField, isKeyField } = nameFrom(String(key));
    const label = isNameField ? itemAt(contents, index) : undefined;
    if (typeof label !== 'string' || label.length > MAX_LABEL) return secrecy;
    return stricter(secrecy, secrecyByNeighbour(label.replaceAll(' ', '_'), value, isKeyField, rules));
  }, Secrecy.none);
}

/**
 * The secrecy of a list's item by the item before it. Headers come as `[['cookie', 'a=b']]`, or flat as in
 * `rawHeaders`, and a command as `['--password', 'abc']`.
 */
export function secrecyByPreviousItem(
  contents: Contents,
  index: number,
  previous: unknown,
  isInList: boolean,
  rules: MaskingRules,
): Secrecy {
  if (typeof previous !== 'string' || previous.length > MAX_LABEL) return Secrecy.none;
  const isFlag = previous.startsWith('--');
  if ((index % 2 === 0 && !isFlag) || !mayNameSecret(previous, rules)) return Secrecy.none;
  const isKey = isFlag || (isInList && contents.size === 2);
  const firstItems = Array.from({ length: Math.min(contents.size, MAX_SIBLINGS) }, (_, at) =>
    itemAt(contents, at),
  );
  if (!isKey && isListOfNames(firstItems)) return Secrecy.none;
  return secrecyByNeighbour(previous, itemAt(contents, index), isKey, rules);
}
