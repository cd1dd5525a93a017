import { types } from 'node:util';
import { dropIfPromise } from '../../async/refuse-promise.js';
import { classNameOf, dataProperty, isObject, parentOf } from '../../reflect/objects.js';
import { Placeholder, UnmaskedText } from './copy.js';
import type { ClassTraits } from './object-kinds.js';
import { errorField } from './snapshot.js';

/** The user's formatters, each under the prototype of its class. */
export type Formatters = ReadonlyMap<object, (value: unknown) => unknown>;

const MAX_SUMMARY = 200;

/** What to show for an object whose fields say nothing or too much. Any other object is returned as it is. */
export function summaryOf(value: object, { name: { text: name }, kind }: ClassTraits): unknown {
  switch (kind) {
    case 'fields':
      return summaryByFields(value, name);
    case 'date': {
      const time = Date.prototype.getTime.call(value);
      return new Placeholder(Number.isNaN(time) ? 'Invalid Date' : new Date(time).toISOString());
    }
    case 'bytes':
      return new Placeholder(`[${name}: ${byteLengthOf(value as ArrayBufferView)} bytes]`);
    case 'regExp':
      return new UnmaskedText(String(new RegExp(value as RegExp)), MAX_SUMMARY, ['', '']);
    case 'url':
      return Reflect.get(URL.prototype, 'href', value);
    case 'boxed':
      return types.isStringObject(value)
        ? String.prototype.valueOf.call(value)
        : new Placeholder(`[${name}]`);
    case 'bson':
      // A Binary is bytes, unless it is a UUID.
      if ('sub_type' in value && !('toHexString' in value)) return new Placeholder(`[${name}]`);
      return tryToSummarise(name, 'toString', () => (value as { toString(): string }).toString());
    case 'valueObject':
      return tryToSummarise(name, 'toJSON', () => (value as { toJSON(): unknown }).toJSON());
    case 'job':
      return pick(value, 'id', 'name', 'data', 'attemptsMade');
    case 'operator':
      return { [String(dataProperty(value, '_type'))]: dataProperty(value, '_value') };
    case 'relation':
      return contentOfRelation(value, name);
    case 'schema':
      return new Placeholder(`[${name}]`);
    case 'framework':
      return labelled(name, httpSummaryOf(value));
    default:
      return value;
  }
}

/** What to search for an object's secrets: usually the object itself, even if it is shown as a summary. */
export function partToSearch(value: object, { name, kind }: ClassTraits): unknown {
  if (kind === 'relation') return contentOfRelation(value, name.text);
  return kind === 'date' || kind === 'bytes' || kind === 'boxed' || kind === 'schema' ? undefined : value;
}

/** What a `Collection`, `Reference` or `ScalarReference` of MikroORM holds already. Nothing is loaded. */
function contentOfRelation(relation: object, className: string): unknown {
  if (dataProperty(relation, 'initialized') === false) return new Placeholder(`[${className}: not loaded]`);
  const key = ['items', 'value', 'entity'].find((one) => Object.hasOwn(relation, one));
  return key === undefined ? new Placeholder(`[${className}]`) : dataProperty(relation, key);
}

/** What the user's formatter for the nearest class makes of the object. The object itself if there is none. */
export function formatted(value: object, { name }: ClassTraits, formatters: Formatters): unknown {
  for (let ancestor = parentOf(value); ancestor; ancestor = parentOf(ancestor)) {
    const format = formatters.get(ancestor);
    if (format) return tryToSummarise(name.text, 'its formatter', () => format(value));
  }
  return value;
}

/** Recognises the objects of libraries by their fields, where their methods do not identify them. */
function summaryByFields(value: object, className: string): unknown {
  // A response of axios.
  if ('statusText' in value && 'config' in value && 'data' in value) return pick(value, 'status', 'data');
  // A command or a client of the AWS SDK.
  if ('middlewareStack' in value) {
    return 'input' in value ? dataProperty(value, 'input') : new Placeholder(`[${className}]`);
  }
  if ('_platformFunctions' in value && '_api' in value) return new Placeholder('[Stripe]');
  if ('fieldNodes' in value && 'schema' in value) {
    return labelled('GraphQLResolveInfo', dataProperty(value, 'fieldName'));
  }
  // A row of Sequelize.
  return '_previousDataValues' in value ? dataProperty(value, 'dataValues') : value;
}

/** Runs a formatter or a `toJSON`. If that fails, the object's fields stay hidden, since hiding them may be its job. */
function tryToSummarise(className: string, what: string, summarise: () => unknown): unknown {
  try {
    const summary = summarise();
    return dropIfPromise(summary) ? new Placeholder(`[${className}: ${what} gave a promise]`) : summary;
  } catch (error) {
    return labelled(`${className}: ${what} failed with`, typeAndMessageOf(error));
  }
}

function typeAndMessageOf(thrown: unknown): string {
  if (!isObject(thrown)) return String(thrown);
  const message = errorField(thrown, 'message');
  return typeof message === 'string' ? `${classNameOf(thrown)}: ${message}` : classNameOf(thrown);
}

function labelled(label: string, detail: unknown): Placeholder | UnmaskedText {
  return typeof detail === 'string'
    ? new UnmaskedText(detail, MAX_SUMMARY, [`[${label} `, ']'])
    : new Placeholder(`[${label}]`);
}

/** The method and URL of a request, or the status and URL of a response. */
function httpSummaryOf(value: object): string | undefined {
  const tag = dataProperty(value, Symbol.toStringTag);
  if (tag === 'Request' && value instanceof Request) return `${value.method} ${value.url}`;
  if (tag === 'Response' && value instanceof Response) return `${value.status} ${value.url}`.trim();
  const raw = dataProperty(value, 'raw');
  const request = isObject(raw) && !types.isProxy(raw) ? raw : value;
  const [method, url] = [dataProperty(request, 'method'), dataProperty(request, 'url')];
  return typeof method === 'string' && typeof url === 'string' ? `${method} ${url}` : undefined;
}

function pick(value: object, ...keys: string[]): object {
  const fields = keys.map((key) => [key, dataProperty(value, key)] as const);
  return Object.fromEntries(fields.filter(([, field]) => field !== undefined));
}

function byteLengthOf(view: ArrayBufferView): number {
  const builtIn = types.isDataView(view)
    ? DataView.prototype
    : (parentOf(Uint8Array.prototype) as ArrayBufferView);
  return Reflect.get(builtIn, 'byteLength', view);
}
