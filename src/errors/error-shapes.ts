import { isObject } from '../reflect/objects.js';

// What other libraries' errors look like. They are known by shape, since an app has only some of the packages.

/** A dotted path into an error, and a pattern for the text there. */
type Shape = readonly [path: string, pattern: RegExp];

/** Where an HTTP status is kept. */
const STATUS_PATHS = [
  'response.status', // axios, ky, superagent, gaxios
  'response.statusCode', // got, Google Cloud Storage
  'status', // ofetch, Octokit, OpenAI, Anthropic, Twilio
  'statusCode', // undici, Stripe, Elasticsearch, Azure, Slack, Objection, the AI SDK
  '$metadata.httpStatusCode', // the AWS SDK
  'lastError.statusCode', // the AI SDK, after its own retries
];

/** Where the headers of a response are kept. */
const HEADER_PATHS = [
  'response.headers',
  'headers',
  '$response.headers', // the AWS SDK
  'responseHeaders', // the AI SDK
  'lastError.responseHeaders',
];

/** The gRPC codes that blame the request, each with the HTTP status that gRPC's own mapping gives it. */
const STATUS_BY_GRPC_CODE = new Map<unknown, number>([
  [3, 400], // INVALID_ARGUMENT
  [5, 404], // NOT_FOUND
  [6, 409], // ALREADY_EXISTS
  [7, 403], // PERMISSION_DENIED
  [9, 400], // FAILED_PRECONDITION
  [11, 400], // OUT_OF_RANGE
  [16, 401], // UNAUTHENTICATED
]);
const GRPC_CANCELLED = 1;

/** Slack's client reports a 429 by this code alone. */
const SLACK_RATE_LIMITED = 'slack_webapi_rate_limited_error';

/**
 * Temporary failures that have a 4xx status: AWS reports throttling with a 400, and its own SDK retries these names.
 */
const TEMPORARY: readonly Shape[] = [
  ['name', /^(EC2|Request)?Throttl(ing|ed)(Exception)?$/],
  ['name', /^(ProvisionedThroughput|(Bandwidth|Request)?Limit)Exceeded(Exception)?$/],
  ['name', /^(TooManyRequests|TransactionInProgress|RequestTimeout)Exception$/],
  ['name', /^(PriorRequestNotComplete|RequestTimeout|SlowDown)$/],
];

/** A database has answered that a row is missing, or that a write breaks a constraint. */
const ABOUT_DATA: readonly Shape[] = [
  ['code', /^P20(0[0-4]|1[1458]|25)$/], // Prisma
  ['code', /^23(000|001|502|503|505|514|P01)$/], // PostgreSQL's drivers, also through TypeORM, Knex and Kysely
  ['sqlState', /^23000$/], // MySQL's drivers
  ['errno', /^(3819|1364)$/], // MySQL gives a broken CHECK and an omitted NOT NULL column the general state HY000
  ['message', /\b(UNIQUE|NOT NULL|CHECK|FOREIGN KEY) constraint failed/], // SQLite's drivers
  ['message', /^E11000 duplicate key/], // MongoDB
  ['name', /^(Entity|Document)?NotFoundError$/], // TypeORM, Mongoose, MikroORM
  ['_message', /validation failed$/i], // Mongoose
  ['message', /^no result$/], // Kysely
  ['name', /ConstraintViolationException$/], // MikroORM
  ['name', /^Sequelize(EmptyResult|Validation|\w+Constraint)Error$/],
];

/** Work has stopped because its signal aborted. */
const ABORTED: readonly Shape[] = [
  ['name', /^(Abort|Canceled|Cancel|RequestAborted)Error$/], // fetch and Node, axios, got, Elasticsearch
  ['constructor.name', /AbortError$/], // OpenAI and Anthropic, whose errors are all named "Error"
];

/** The value at a dotted path. Anything can be thrown, even an object whose getters throw. */
export function readPath(value: unknown, path: string): unknown {
  try {
    return path
      .split('.')
      .reduce((holder, key) => (isObject(holder) ? (Reflect.get(holder, key) as unknown) : undefined), value);
  } catch {
    return undefined;
  }
}

function hasShape(error: unknown, shapes: readonly Shape[]): boolean {
  return shapes.some(([path, pattern]) => {
    const value = readPath(error, path);
    return (typeof value === 'string' || typeof value === 'number') && pattern.test(String(value));
  });
}

function isStatus(value: unknown): value is number {
  return typeof value === 'number' && value >= 100 && value < 600;
}

/** Whether the app has thrown an `HttpException`, an `RpcException` or a `WsException`. */
export function isNestException(error: unknown): boolean {
  return ['getStatus', 'getError'].some((name) => typeof readPath(error, name) === 'function');
}

/** The HTTP status that an error stands for. */
export function statusOf(error: unknown): number | undefined {
  const firstStatusAt = (...paths: string[]): number | undefined =>
    paths.map((path) => readPath(error, path)).find(isStatus);
  // The `response` of an HttpException is its body, which may say anything.
  if (typeof readPath(error, 'getStatus') === 'function') return firstStatusAt('status');
  if (isNestException(error)) {
    return (
      STATUS_BY_GRPC_CODE.get(readPath(error, 'error.code')) ??
      firstStatusAt('error.statusCode', 'error.status')
    );
  }
  return (
    firstStatusAt(...STATUS_PATHS) ??
    STATUS_BY_GRPC_CODE.get(grpcCodeOf(error)) ??
    (readPath(error, 'code') === SLACK_RATE_LIMITED ? 429 : undefined) ??
    // SendGrid and Kubernetes. Without headers beside it, a numeric code may be anything.
    (headersOf(error) && firstStatusAt('code'))
  );
}

/** grpc-js, and Google Cloud's clients with it, gives `details` with the code. */
function grpcCodeOf(error: unknown): unknown {
  return typeof readPath(error, 'details') === 'string' ? readPath(error, 'code') : undefined;
}

export function headersOf(errorOrResponse: unknown): object | undefined {
  return HEADER_PATHS.map((path) => readPath(errorOrResponse, path)).find(isObject);
}

export function isTemporaryDespiteStatus(error: unknown): boolean {
  return isObject(readPath(error, '$metadata')) && hasShape(error, TEMPORARY);
}

export function isAboutData(error: unknown): boolean {
  // Sequelize, Objection and Drizzle wrap the driver's error. Only Drizzle's `cause` comes with a `query`.
  const paths = [
    'original',
    'nativeError',
    ...(typeof readPath(error, 'query') === 'string' ? ['cause'] : []),
  ];
  return [error, ...paths.map((path) => readPath(error, path))].some((one) => hasShape(one, ABOUT_DATA));
}

export function isAbortError(error: unknown): boolean {
  return hasShape(error, ABORTED) || grpcCodeOf(error) === GRPC_CANCELLED;
}
