import { HttpStatus } from '@nestjs/common';
import { classOf, isObject, lineageOf } from '../reflect/objects.js';

// What other libraries' errors look like. They are known by shape, since an app has only some of the packages.

/** A dotted path into an error, and a pattern for the text there. */
export type Shape = readonly [path: string, pattern: RegExp];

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
  [8, 429], // RESOURCE_EXHAUSTED
  [9, 400], // FAILED_PRECONDITION
  [11, 400], // OUT_OF_RANGE
  [16, 401], // UNAUTHENTICATED
]);
const GRPC_CANCELLED = 1;
const GRPC_ABORTED = 10;

/** tRPC names a status as Nest does, apart from these. */
const STATUS_BY_TRPC_CODE: Readonly<Record<string, unknown>> = {
  ...HttpStatus,
  PARSE_ERROR: 400,
  METHOD_NOT_SUPPORTED: 405,
  TIMEOUT: 408,
  UNPROCESSABLE_CONTENT: 422,
  CLIENT_CLOSED_REQUEST: 499,
};

/** Slack's client reports a 429 by this code alone. */
const SLACK_RATE_LIMITED = 'slack_webapi_rate_limited_error';

/**
 * Temporary failures that have a 4xx status: AWS reports throttling with a 400, and its own SDK retries these.
 */
const TEMPORARY: readonly Shape[] = [
  ['name', /^(EC2|Request)?Throttl(ing|ed)(Exception)?$/],
  ['name', /^(ProvisionedThroughput|(Bandwidth|Request)?Limit)Exceeded(Exception)?$/],
  ['name', /^(TooManyRequests|TransactionInProgress|RequestTimeout)Exception$/],
  ['name', /^(PriorRequestNotComplete|RequestTimeout|SlowDown)$/],
];

/** A value was refused before it was sent anywhere. */
const INVALID_VALUE: readonly Shape[] = [
  ['name', /^(Sequelize|PrismaClient)?ValidationError$/], // also Mongoose, Joi and Yup
  ['name', /^(Cast|StrictMode)Error$/], // Mongoose
  ['name', /^\$?ZodError$/],
  ['0.constructor.name', /^ValidationError$/], // class-validator rejects with a list
  ['errors.0.errors.name', /^SequelizeValidationError$/], // bulkCreate
  ['name', /^(UpdateValuesMissing|EntityPropertyNotFound)Error$/], // TypeORM, for an empty change or an unknown field
  ['message', /^Provided "(skip|take)" value is not a number/], // TypeORM, for a page of NaN
  ['message', /Invalid value for (skip|take) argument/], // Prisma, for page 0
  ['message', /^input must be a 24 character hex string/], // MongoDB's ObjectId
];

/** Nest's words for an error that a service did not mean to throw, and what a catch-all filter passes on of an outage. */
const OUTAGE_IN_WORDS =
  /^(internal server error|bad gateway|service unavailable|gateway timeout)$|\bE(CONN(REFUSED|RESET)|TIMEDOUT|NOTFOUND)\b/i;

/** A processor tells BullMQ's worker that it has moved the job, or where the job is to go. */
const JOB_MOVED: readonly Shape[] = [
  ['name', /^(Delayed|Waiting|WaitingChildren|Unrecoverable)Error$/],
  ['message', /^bullmq:rateLimitExceeded$/], // Other libraries have a RateLimitError too.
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

export function hasShape(error: unknown, shapes: readonly Shape[]): boolean {
  return shapes.some(([path, pattern]) => {
    const value = readPath(error, path);
    return (typeof value === 'string' || typeof value === 'number') && pattern.test(String(value));
  });
}

function isStatus(value: unknown): value is number {
  return typeof value === 'number' && value >= 100 && value < 600;
}

/** Whether the app has thrown an `HttpException`, an `RpcException` or a `WsException`. */
function isNestException(error: unknown): boolean {
  return ['getStatus', 'getError'].some((name) => typeof readPath(error, name) === 'function');
}

function isTrpcError(error: unknown): boolean {
  return readPath(error, 'name') === 'TRPCError';
}

/** Whether the app has thrown the error as its answer to a client, so that its status is meant. */
export function isOwnAnswer(error: unknown): boolean {
  return isNestException(error) || isTrpcError(error);
}

/** Whether this is an `RpcException` with only a text, or the reply that a microservice's client gets for one. */
export function isRefusalInWords(error: unknown): boolean {
  const reply = isNestException(error) ? readPath(error, 'error') : error;
  const isReply = readPath(reply, 'status') === 'error' && readPath(reply, 'stack') === undefined;
  const text = isReply ? readPath(reply, 'message') : isNestException(error) && reply;
  return typeof text === 'string' && !OUTAGE_IN_WORDS.test(text);
}

/** The HTTP status that an error stands for. */
export function statusOf(error: unknown): number | undefined {
  const firstStatusAt = (...paths: string[]): number | undefined =>
    paths.map((path) => readPath(error, path)).find(isStatus);
  // The `response` of an HttpException is its body, which may say anything.
  if (typeof readPath(error, 'getStatus') === 'function') return firstStatusAt('status');
  if (isNestException(error)) {
    return STATUS_BY_GRPC_CODE.get(grpcCodeOf(error)) ?? firstStatusAt('error.statusCode', 'error.status');
  }
  if (isTrpcError(error)) return [STATUS_BY_TRPC_CODE[readPath(error, 'code') as string]].find(isStatus);
  return (
    firstStatusAt(...STATUS_PATHS) ??
    STATUS_BY_GRPC_CODE.get(grpcCodeOf(error)) ??
    (readPath(error, 'code') === SLACK_RATE_LIMITED ? 429 : undefined) ??
    // SendGrid and Kubernetes. Without headers beside it, a numeric code may be anything.
    (headersOf(error) && firstStatusAt('code'))
  );
}

/** grpc-js, and Google Cloud's clients with it, gives `details` with the code. An `RpcException` wraps it. */
function grpcCodeOf(error: unknown): unknown {
  if (isNestException(error)) return readPath(error, 'error.code');
  return typeof readPath(error, 'details') === 'string' ? readPath(error, 'code') : undefined;
}

export function headersOf(errorOrResponse: unknown): object | undefined {
  return HEADER_PATHS.map((path) => readPath(errorOrResponse, path)).find(isObject);
}

export function isTemporaryDespiteStatus(error: unknown): boolean {
  if (isObject(readPath(error, '$retryable'))) return true;
  return isObject(readPath(error, '$metadata')) && hasShape(error, TEMPORARY);
}

export function isInvalidValue(error: unknown): boolean {
  return hasShape(error, INVALID_VALUE);
}

export function isJobMoved(error: unknown): boolean {
  // BullMQ names an error after its class, which may be a subclass of the app's.
  return [error, ...classesOf(error)].some((one) => hasShape(one, JOB_MOVED));
}

function classesOf(error: unknown): object[] {
  try {
    return isObject(error) ? lineageOf(error).map(classOf) : [];
  } catch {
    return [];
  }
}

/** gRPC's guide gives ABORTED for a conflict with another request, after which the whole work is to be tried again. */
export function isGrpcConflict(error: unknown): boolean {
  return grpcCodeOf(error) === GRPC_ABORTED;
}

/** The error itself says that another attempt is of no use, as those of kafkajs do. */
export function forbidsRetry(error: unknown): boolean {
  return readPath(error, 'retriable') === false;
}

export function isAbortError(error: unknown): boolean {
  return hasShape(error, ABORTED) || grpcCodeOf(error) === GRPC_CANCELLED;
}
