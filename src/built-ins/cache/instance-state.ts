import { hasHiddenFields } from '../../reflect/guesses/about-classes.js';
import { isNative } from '../../reflect/guesses/about-functions.js';
import { dataProperty, getOrAdd, lineageOf, parentOf, type Class } from '../../reflect/objects.js';

const hasHiddenStateByPrototype = new WeakMap<object, boolean>();

/** Whether an instance may hold more than its own properties show. */
export function hasHiddenState(instance: object): boolean {
  const prototype = parentOf(instance)!;
  return getOrAdd(hasHiddenStateByPrototype, prototype, () =>
    lineageOf(prototype).some((ancestor) => {
      if (!Object.hasOwn(ancestor, 'constructor') || Object.hasOwn(ancestor, Symbol.toStringTag)) return true;
      const type = ancestor.constructor as Class;
      return isNative(type) || hasHiddenFields(type);
    }),
  );
}

const BSON_VALUES = new Set<unknown>(['ObjectId', 'ObjectID', 'Decimal128', 'Long']);
const DECIMAL_FIELDS = new Set(['constructor', 's', 'e', 'd', 'c', '_isBigNumber']);

/** The text from which `new` makes an equal id, decimal or URL. Nothing for any other object. */
export function textOfValueObject(value: object): string | undefined {
  const has = (method: string): boolean => typeof dataProperty(value, method) === 'function';
  const own = value as { _bsontype?: unknown; toString(): string; s?: unknown };
  if (value instanceof URL || value instanceof URLSearchParams) {
    return Object.keys(value).length === 0 ? value.toString() : undefined;
  }
  if (has('toHexString') ? '_bsontype' in value : BSON_VALUES.has(own._bsontype)) return own.toString();
  const isDecimal =
    has('toFixed') &&
    's' in value &&
    'e' in value &&
    Object.keys(value).every((key) => DECIMAL_FIELDS.has(key));
  if (!isDecimal) return undefined;
  const text = own.toString();
  return text === '0' && own.s === -1 ? '-0' : text;
}

interface LibraryDate {
  valueOf(): number;
  utcOffset(): number;
  locale(): string;
  $x?: { $timezone?: string };
  _z?: { name: string } | null;
}

/** All that tells two dates of Day.js, Moment, Luxon or Temporal apart. Their other fields are caches, and must not be in a key. */
export function stateOfDate(value: object): unknown[] | undefined {
  if ('isLuxonDateTime' in value) {
    const { ts, zoneName, locale, numberingSystem, outputCalendar } = value as Record<string, unknown>;
    return [ts, zoneName, locale, numberingSystem, outputCalendar];
  }
  if ('_isAMomentObject' in value || ('$d' in value && '$L' in value && 'utcOffset' in value)) {
    const date = value as unknown as LibraryDate;
    return [date.valueOf(), date.utcOffset(), date.$x?.$timezone ?? date._z?.name, date.locale()];
  }
  const tag = dataProperty(value, Symbol.toStringTag);
  return typeof tag === 'string' && tag.startsWith('Temporal.')
    ? [(value as { toString(): string }).toString()]
    : undefined;
}

/** The arguments from which `DateTime.fromMillis` makes an equal date. Luxon does not export the classes of its fields. */
export function argumentsOfLuxonDate(value: object): unknown[] | undefined {
  if (!('isLuxonDateTime' in value && 'isValid' in value && value.isValid)) return undefined;
  const [ts, zoneName, locale, numberingSystem, outputCalendar] = stateOfDate(value)!;
  const isLocal = (value as { zone?: { type: string } }).zone?.type === 'system';
  return [ts, { zone: isLocal ? 'system' : zoneName, locale, numberingSystem, outputCalendar }];
}
