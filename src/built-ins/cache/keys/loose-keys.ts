import { inPairs, type Encoded } from '../encoding.js';

// An entry is found by its exact key, and evicted by a loose one: evicting too much costs only a miss.

const isUndefined = (value: Encoded | undefined): boolean => Array.isArray(value) && value[0] === 'undefined';

/**
 * Gives one form to arguments that may mean the same: `1`, `'1'` and `1n`; an id and its text; a DTO and its literal; a
 * list and its items as arguments; and arguments with or without `undefined` at the end.
 */
export function loosen(values: readonly Encoded[]): Encoded[] {
  const given = values.slice(0, values.findLastIndex((value) => !isUndefined(value)) + 1);
  const [only] = given;
  const isList = given.length === 1 && Array.isArray(only) && only[0] === 'Array';
  return isList ? loosen(only.slice(1)) : given.map(loosenValue);
}

function loosenValue(value: Encoded): Encoded {
  if (typeof value === 'string') {
    return String(Number(value)) === value && Number.isFinite(Number(value)) ? Number(value) : value;
  }
  if (!Array.isArray(value)) return value;
  const [tag, ...contents] = value as [string, ...Encoded[]];
  if (tag === 'number' && contents[0] === '-0') return 0;
  if (tag === 'bigint' || tag === 'Value') return loosenValue(contents.at(-1)!);
  if (tag === 'Array') return [tag, ...contents.map(loosenValue)];
  if (tag !== 'Object' && tag !== 'Dictionary' && tag !== 'Instance') return value;
  const fields = inPairs(tag === 'Instance' ? contents.slice(1) : contents).filter(
    ([, field]) => !isUndefined(field),
  );
  return [
    'Object',
    ...fields.sort(([a], [b]) => (a < b ? -1 : 1)).flatMap(([key, field]) => [key, loosenValue(field)]),
  ];
}

/**
 * The likeliest exact keys for a loose one. The first release, which may share the store, has no loose keys, so an
 * eviction names these too.
 */
export function usualSpellingsOf(loose: readonly Encoded[]): Encoded[][] {
  const [only, ...rest] = loose;
  if (only === undefined || rest.length > 0 || Array.isArray(only)) return [];
  return [[only, ['undefined']], ...(typeof only === 'number' ? [[String(only)]] : [])];
}
