import { types } from 'node:util';
import { nameFrom, type Name } from '../masking/secret-names.js';
import { classNameOf, classOf, dataProperty, lineageOf, parentOf } from '../../reflect/objects.js';

/** How the instances of a class are shown. */
export type ObjectKind =
  | 'fields'
  | 'list'
  | 'set'
  | 'map'
  /** `URLSearchParams`, `Headers` and `FormData`. */
  | 'entries'
  | 'error'
  | 'date'
  | 'bytes'
  | 'regExp'
  | 'url'
  | 'boxed'
  /** A value of MongoDB's driver. */
  | 'bson'
  /** An id, a decimal, a date of some library, or a document: its `toJSON` says more than its fields. */
  | 'valueObject'
  /** A job of Bull or BullMQ. */
  | 'job'
  /** TypeORM's `In([1, 2])` and the like. */
  | 'operator'
  /** MikroORM's `Collection` or `Reference`, which holds entities beside much of the ORM. */
  | 'relation'
  /** Describes data and holds none, so its key `password` leads to a column's type, and to no secret. */
  | 'schema'
  /** A part of a framework, whose fields lead everywhere and say nothing. */
  | 'framework';

export interface ClassTraits {
  readonly name: Name;
  readonly kind: ObjectKind;
  /** Whether it is an `EventEmitter`, whose listeners are not worth showing. */
  readonly isEmitter: boolean;
}

/** An object is a part of a framework if its class has all the methods of one row. */
const FRAMEWORK_METHODS = [
  ['pipe'], // streams, requests and responses, Observables
  ['then'], // promises, lazy queries, Fastify's reply
  ['switchToHttp'], // ExecutionContext
  ['get', 'resolve', 'introspect'], // ModuleRef
  ['getOrThrow'], // ConfigService
  ['validateInput'], // Fastify's request
  ['throw', 'onerror'], // Koa's context
  ['arrayBuffer'], // fetch's Request and Response, Blob
  ['throwIfAborted'], // AbortSignal
  ['createQueryBuilder'], // TypeORM and MikroORM
  ['getQueryAndParameters'],
  ['startTransaction'], // query runners, MongoDB sessions
  ['commit', 'rollback'],
  ['select', 'transaction'], // Drizzle
  ['getSQL'],
  ['fork', 'flush'], // MikroORM's entity manager
  ['getEntityManager', 'findOneOrFail'], // its repository
  ['getSchemaGenerator'], // the ORM itself, and its platform
  ['getMetadataProvider'], // its configuration
  ['computeChangeSets'], // its unit of work
  ['nativeInsert'], // its driver
  ['getClientUrl'], // its connection
  ['getSerializedPrimaryKey'], // what `wrap(entity)` gives
  ['authenticate', 'define'], // Sequelize
  ['$connect'], // Prisma's client
  ['buildURL', 'makeRequest'], // the clients of OpenAI, Anthropic and other generated SDKs
  ['query', 'connect'], // database clients and pools
  ['collection', 'startSession'],
  ['sendCommand'], // Redis clients
  ['addBulk'], // queues
  ['emit', 'disconnect'], // sockets
  ['ping', 'terminate'],
  ['loadMany', 'prime'], // DataLoader
  ['spanContext'],
  ['debug', 'warn', 'error'], // loggers
];

const RELATION_METHODS = [
  ['isInitialized', 'loadItems'],
  ['isInitialized', 'unwrap'],
];

const SCHEMA_METHODS = [
  ['addProperty', 'sync'], // MikroORM's metadata
  ['findColumnWithPropertyName'], // TypeORM's metadata
  ['virtual', 'plugin'], // Mongoose
];

const PLAIN: ClassTraits = { name: nameFrom('Object'), kind: 'fields', isEmitter: false };
const LIST: ClassTraits = { name: nameFrom('Array'), kind: 'list', isEmitter: false };
const byPrototype = new WeakMap<object, ClassTraits>();

/** The name and kind of the value's class. It runs no getter, and throws rather than run a Proxy's trap. */
export function traitsOf(value: object): ClassTraits {
  if (Array.isArray(value)) return LIST;
  const prototype = Reflect.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null) return PLAIN;
  let traits = byPrototype.get(prototype);
  if (traits !== undefined) return traits;
  for (let ancestor: object | null = prototype; ancestor; ancestor = parentOf(ancestor)) {
    if (types.isProxy(ancestor)) throw new TypeError('Looking further would run a trap.');
  }
  // Mongoose calls every class "model".
  const modelName = dataProperty(classOf(prototype), 'modelName');
  const name = typeof modelName === 'string' ? modelName : classNameOf(prototype);
  traits = {
    name: nameFrom(name.slice(0, 100)),
    kind: builtInKindOf(value) ?? kindByMethods(value),
    isEmitter: '_eventsCount' in value,
  };
  byPrototype.set(prototype, traits);
  return traits;
}

function builtInKindOf(value: object): ObjectKind | undefined {
  if (types.isDate(value)) return 'date';
  if (types.isSet(value)) return 'set';
  if (types.isMap(value)) return 'map';
  if (ArrayBuffer.isView(value)) return 'bytes';
  if (types.isRegExp(value)) return 'regExp';
  if (types.isBoxedPrimitive(value)) return 'boxed';
  if (types.isAnyArrayBuffer(value)) return 'framework';
  if (types.isNativeError(value) || value instanceof Error || value instanceof DOMException) return 'error';
  if (value instanceof URL) return 'url';
  // Recognised by tag, because reading the global `Headers` would load Node's whole HTTP client.
  const tag = dataProperty(value, Symbol.toStringTag);
  return tag === 'URLSearchParams' || tag === 'Headers' || tag === 'FormData' ? 'entries' : undefined;
}

function kindByMethods(value: object): ObjectKind {
  const lineage = lineageOf(value).slice(1);
  const defines = (key: string): boolean => lineage.some((ancestor) => Object.hasOwn(ancestor, key));
  const has = (method: string): boolean =>
    defines(method) && typeof dataProperty(value, method) === 'function';
  if (has('moveToFailed')) return 'job';
  if (defines('multipleParameters') && has('transformValue')) return 'operator';
  const matches = (rows: readonly string[][]): boolean => rows.some((methods) => methods.every(has));
  if (matches(RELATION_METHODS)) return 'relation';
  // Zod, and other validators that implement Standard Schema.
  if (matches(SCHEMA_METHODS) || '~standard' in value) return 'schema';
  if (matches(FRAMEWORK_METHODS)) return 'framework';
  if (defines('_bsontype') && has('toString')) return 'bson';
  // An entity's `toJSON` is the user's code, and need not be run while its fields can be read.
  return has('toJSON') && (has('toString') || Object.keys(value).length === 0) ? 'valueObject' : 'fields';
}
