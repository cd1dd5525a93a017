import { types } from 'node:util';
import { classNameOf, dataProperty, isObject, isPlainObject } from '../../reflect/objects.js';
import { traitsOf } from './object-kinds.js';
import type { Json } from './show-copy.js';
import { errorField } from './snapshot.js';

/** An error and its causes, masked. */
export interface ErrorSummary {
  /** The error's class, or `NonError` for any other value that was thrown. */
  name: string;
  /** The error's message, or the value as it would be logged. */
  message: string;
  /** Such as `ECONNREFUSED`. */
  code?: string;
  /** The validation messages of an `HttpException`, or the body that an HTTP client was answered with. */
  details?: Json;
  /** The error's `cause`. */
  cause?: ErrorSummary;
  /** The errors of an `AggregateError`. */
  errors?: ErrorSummary[];
}

/** Masks and bounds the parts of an error. */
interface ErrorMasker {
  text(text: string): string;
  printed(value: unknown): string;
  json(value: unknown): Json;
}

const MAX_DEPTH = 5;
const MAX_ERRORS = 10;

/** Of the error's getters, it runs only those for the name and the message. */
export function summariseError(thrown: unknown, masks: ErrorMasker): ErrorSummary {
  let count = 0;
  const summarise = (error: unknown, above: readonly unknown[]): ErrorSummary => {
    if (above.includes(error)) return { name: '…', message: 'circular' };
    if (above.length === MAX_DEPTH || ++count > MAX_ERRORS) return { name: '…', message: 'more' };
    if (!isError(error)) return { name: 'NonError', message: masks.printed(error) };
    const summary = ownSummaryOf(error, masks);
    const [cause, errors] = [dataProperty(error, 'cause'), dataProperty(error, 'errors')];
    if (cause !== undefined && !isEmptyLiteral(cause)) summary.cause = summarise(cause, [...above, error]);
    if (!types.isProxy(errors) && Array.isArray(errors) && errors.length > 0) {
      const shown = Math.min(errors.length, Math.max(0, MAX_ERRORS - count));
      summary.errors = Array.from({ length: shown }, (_, index) =>
        summarise(dataProperty(errors, String(index)), [...above, error]),
      );
      if (shown < errors.length) summary.errors.push({ name: '…', message: `${errors.length - shown} more` });
    }
    return summary;
  };
  return summarise(thrown, []);
}

/** The error, its inner errors and its causes, as one text each. */
export function errorTextsOf({ name, message, code, details, cause, errors = [] }: ErrorSummary): string[] {
  const text = [message || code, details === undefined ? '' : JSON.stringify(details)]
    .filter(Boolean)
    .join(' ');
  const prefixed = (prefix: string, inner: ErrorSummary): string[] =>
    errorTextsOf(inner).map((part, index) => (index === 0 ? prefix + part : part));
  return [
    name === 'NonError' ? message : `${name}: ${text}`,
    ...errors.flatMap((inner, index) => prefixed(`[${index + 1}] `, inner)),
    ...(cause ? prefixed('caused by ', cause) : []),
  ];
}

export function isError(value: unknown): value is object {
  try {
    return isObject(value) && !types.isProxy(value) && traitsOf(value).kind === 'error';
  } catch {
    return false;
  }
}

/** got gives `{}` as the cause of an error that has none. */
function isEmptyLiteral(value: unknown): boolean {
  return !types.isProxy(value) && isPlainObject(value) && Reflect.ownKeys(value).length === 0;
}

/**
 * What is secret in a validator's error about a secret field, such as Mongoose's `errors.password`: the refused value,
 * and the message, which may quote a part of it. The error's other words, such as "required", are not.
 */
export function secretsOfFieldError(error: object): unknown[] | undefined {
  if (!isError(error) || typeof dataProperty(error, 'path') !== 'string') return undefined;
  const value = dataProperty(error, 'value');
  if (!Object.hasOwn(error, 'value') || isObject(value)) return undefined;
  return (value ?? '') === '' ? [] : [value, errorField(error, 'message')];
}

/** Most subclasses leave `name` as they inherited it, and Node's own errors hide their class. */
export function errorNameOf(error: object): string {
  const name = errorField(error, 'name');
  if (typeof name === 'string' && name !== 'Error') return name.slice(0, 100);
  return classNameOf(error) === 'Object' ? 'Error' : classNameOf(error).slice(0, 100);
}

function ownSummaryOf(error: object, masks: ErrorMasker): ErrorSummary {
  const [message, code] = [errorField(error, 'message'), dataProperty(error, 'code')];
  const summary: ErrorSummary = {
    name: masks.text(errorNameOf(error)),
    message: typeof message === 'string' ? masks.text(message) : '',
  };
  if (typeof code === 'string' || typeof code === 'number') {
    summary.code = masks.text(String(code).slice(0, 100));
  }
  const details = detailsOf(error);
  if (details !== undefined && details !== '') summary.details = masks.json(details);
  return summary;
}

const STANDARD_FIELDS = ['statusCode', 'message', 'error'];

function detailsOf(error: object): unknown {
  const response = dataProperty(error, 'response');
  if (!isObject(response) || types.isProxy(response)) return undefined;
  const isHttpException = typeof dataProperty(error, 'getResponse') === 'function';
  if (!isHttpException) return dataProperty(response, 'data') ?? dataProperty(response, 'body');
  if (!isPlainObject(response) || Object.keys(response).some((key) => !STANDARD_FIELDS.includes(key))) {
    return response;
  }
  return [dataProperty(response, 'message'), dataProperty(response, 'error')].find(isObject);
}
