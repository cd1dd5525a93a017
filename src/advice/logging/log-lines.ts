import { types } from 'node:util';
import { dataProperty } from '../../support/objects.js';
import { escapeControls, safeStack } from '../../support/safe-text.js';
import { summarise } from '../shared/error-summary.js';
import { print } from '../shared/print.js';
import type { LoggedCall } from './call-logger.js';

const MAX_CALL_BYTES = 1100;
const MAX_OUTCOME_BYTES = 800;
const MAX_TAG_BYTES = 64;

const FOREIGN_FRAMES = [
  /[\\/]node_modules[\\/]|[( ]node:|\(<anonymous>\)/,
  // This library's own, where it is linked rather than installed, and its copies for busy methods.
  /[\\/]invoke[\\/](seam|steps|invocation|method-step)\.|nestjs-advisor\/specialised/,
];

export function calledLine(call: LoggedCall): string {
  return line('Called', call);
}

export function resultLine(call: LoggedCall, result: unknown): string {
  const printed = print(call.prepared.redaction.result(result, call.args));
  return `${line('Result', call)} => ${fit(printed, MAX_OUTCOME_BYTES)}`;
}

export function failedLine(call: LoggedCall, error: unknown): string {
  const { redaction } = call.prepared;
  const summary = summarise(error, redaction.cleanerFor(call.args));
  const printed = summary ? `${summary.name}: ${summary.message}` : print(redaction.value(error, call.args));
  return `${line('Failed', call)} => ${fit(printed, MAX_OUTCOME_BYTES)}`;
}

/** The stack, if the error has one, as the extra argument that Nest's loggers take. */
export function stackFor(call: LoggedCall, error: unknown): string[] {
  const stack = safeStack(error, call.prepared.redaction.cleanerFor(call.args));
  if (stack === undefined) return [];
  return [call.options.cleanStack ? stack.split('\n').filter(isOwnLine).join('\n') : stack];
}

function isOwnLine(text: string, index: number): boolean {
  return index === 0 || !FOREIGN_FRAMES.some((pattern) => pattern.test(text));
}

function line(label: string, call: LoggedCall): string {
  const { options, prepared, className, methodName } = call;
  const args = (): string =>
    options.args === false ? '...' : prepared.redaction.args(call.args).map(print).join(', ');
  call.state ??= fit(`${className}#${methodName}(${args()})`, MAX_CALL_BYTES);
  const tags = [idOf(call.target), options.tag?.(call)].map((tag) =>
    tag ? `[${fit(String(tag), MAX_TAG_BYTES)}] ` : '',
  );
  return `${tags.join('')}${label}: ${call.state}`;
}

function idOf(receiver: object): string | undefined {
  const id = types.isProxy(receiver) ? undefined : dataProperty(receiver, 'id');
  return typeof id === 'string' || typeof id === 'number' || typeof id === 'bigint' ? `id=${id}` : undefined;
}

/** Escapes the text and cuts it to a size in bytes. */
function fit(text: string, maxBytes: number): string {
  const escaped = escapeControls(text.slice(0, maxBytes + 1));
  if (Buffer.byteLength(escaped) <= maxBytes) return escaped;
  return `${Buffer.from(escaped).toString('utf8', 0, maxBytes)}…`;
}
