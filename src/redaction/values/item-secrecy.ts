import type { MaskingRules } from '../masking/masking-rules.js';
import { isListOfNames, mayNameSecret, secrecyByNeighbour } from '../masking/neighbours.js';
import { nameFrom, Secrecy, stricter, type Name } from '../masking/secret-names.js';
import { secrecyByShape } from '../masking/secret-shapes.js';
import type { Container } from './copy.js';
import type { ClassTraits } from './object-kinds.js';
import type { Snapshot } from './snapshot.js';

const MAX_SIBLINGS = 10;
const MAX_LABEL = 120;

/** What is known of a list or an object that affects the secrecy of its items. */
export interface ParentValue {
  readonly container: Container;
  /** The key or parameter that it stands under. */
  readonly name: Name | undefined;
  readonly traits: ClassTraits;
  /** Its own secrecy, which a list passes on to its items. */
  readonly secrecy: Secrecy;
  readonly parent: ParentValue | undefined;
}

export function secrecyOfField(
  parent: ParentValue,
  snapshot: Snapshot,
  name: Name,
  value: unknown,
  rules: MaskingRules,
): Secrecy {
  if (parent.secrecy > Secrecy.text) return parent.secrecy;
  const listed = rules.listedAs(name, parent.name);
  if (listed !== undefined) return listed;
  let byName = stricter(name.secrecyInside(parent.name), name.secrecyInside(parent.traits.name));
  if (name.isShapeMember) byName = stricter(byName, secrecyOfMember(parent, snapshot, name));
  return name.isValueField ? stricter(byName, secrecyByNameField(snapshot, value, rules)) : byName;
}

/**
 * The secrecy of a field by its object's shape. An object that is surely a secret is masked whole, but only its secret
 * members are looked for elsewhere in the call: its name and its type are everyday words.
 */
function secrecyOfMember({ container }: ParentValue, { keys, items }: Snapshot, name: Name): Secrecy {
  const secrecy = secrecyByShape(name, keys!, items);
  if (secrecy === Secrecy.secret) container.isSecret = true;
  return secrecy;
}

/** The secrecy of a `value` field by the field that names it: `{ name: 'DB_PASSWORD', value }`. */
function secrecyByNameField({ keys, items }: Snapshot, value: unknown, rules: MaskingRules): Secrecy {
  return keys!.slice(0, MAX_SIBLINGS).reduce<Secrecy>((secrecy, key, index) => {
    const { isNameField, isKeyField } = nameFrom(String(key));
    const label = isNameField ? items[index] : undefined;
    if (typeof label !== 'string' || label.length > MAX_LABEL) return secrecy;
    return stricter(secrecy, secrecyByNeighbour(label.replaceAll(' ', '_'), value, isKeyField, rules));
  }, Secrecy.none);
}

/**
 * The secrecy of a list's item by the item before it. Headers come as `[['cookie', 'a=b']]`, or flat as in
 * `rawHeaders`, and a command as `['--password', 'abc']`.
 */
export function secrecyByPreviousItem(
  list: ParentValue,
  { items, size }: Snapshot,
  index: number,
  rules: MaskingRules,
): Secrecy {
  const previous = index > 0 ? items[index - 1] : undefined;
  if (typeof previous !== 'string' || previous.length > MAX_LABEL) return Secrecy.none;
  const isFlag = previous.startsWith('--');
  if ((index % 2 === 0 && !isFlag) || !mayNameSecret(previous, rules)) return Secrecy.none;
  const isKey = isFlag || (list.parent?.traits.kind === 'list' && size === 2);
  if (!isKey && isListOfNames(items.slice(0, MAX_SIBLINGS))) return Secrecy.none;
  return secrecyByNeighbour(previous, items[index], isKey, rules);
}
