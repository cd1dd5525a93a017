import { AdviceUsageError } from '../errors/advisor.error.js';
import { withDefaults } from '../options/check-options.js';
import { isPlainObject, type Class, type Token } from '../reflect/objects.js';
import { aSyncFunction, aToken, show } from '../options/option-rules.js';
import { aClass } from './advice-reference.js';

/** Options that are yet to be read from a provider. */
export class OptionsFrom<Options = unknown> {
  /** A spread copies this field, so that `{ ...optionsFrom(…) }` can be recognised and refused. */
  private readonly whole: unknown = this;

  constructor(
    readonly token: Token,
    readonly read: (provider: never) => Options,
  ) {}
}

/** Can be given wherever an advice takes options. `read` gets the singleton provider, once for each app. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as in Nest, a string or a symbol has no type
export function optionsFrom<Options, Provider = any>(
  token: Class<Provider> | string | symbol,
  read: (provider: Provider) => Options,
): OptionsFrom<Options> {
  if (typeof token === 'function' && !aClass.accepts(token) && 'KEY' in token) {
    throw new AdviceUsageError(
      'optionsFrom takes the KEY of what registerAs makes, as in optionsFrom(config.KEY, …).',
    );
  }
  if (aToken.accepts(token) && aSyncFunction.accepts(read)) return new OptionsFrom(token, read);
  const fault = aToken.accepts(token)
    ? `Its second argument is ${show(read)}.`
    : `Its token is ${show(token)}.${token === undefined ? ' That happens if two files import each other.' : ''}`;
  throw new AdviceUsageError(
    'optionsFrom takes the token of a provider and a synchronous function, as in optionsFrom(Config, (config) => ' +
      `({ ms: config.timeoutMs })). ${fault}`,
  );
}

/** Options and their defaults, kept apart because one of the two is an `optionsFrom` that is yet to be read. */
class Unmerged {
  constructor(
    readonly options: unknown,
    readonly defaults: unknown,
  ) {}
}

const isUnread = (options: unknown): boolean => options instanceof OptionsFrom || options instanceof Unmerged;

/** Whether the options, or one of their values, are an `optionsFrom` that has not been read. */
export function containsOptionsFrom(options: unknown): boolean {
  return isUnread(options) || (isPlainObject(options) && Object.values(options).some(isUnread));
}

/** Lays options over defaults, or leaves that to `readOptions` if one of them is yet to be read. */
export function layOver(options: unknown, defaults: unknown): unknown {
  return isUnread(options) || isUnread(defaults)
    ? new Unmerged(options, defaults)
    : withDefaults(options, defaults);
}

/** Each `optionsFrom` that has to be read before the options are known. */
export function sourcesOf(options: unknown): OptionsFrom[] {
  if (options instanceof Unmerged) return [...sourcesOf(options.options), ...sourcesOf(options.defaults)];
  return options instanceof OptionsFrom ? [options] : [];
}

export function readOptions(options: unknown, read: (source: OptionsFrom) => unknown): unknown {
  if (options instanceof OptionsFrom) return read(options);
  if (!(options instanceof Unmerged)) return options;
  return withDefaults(readOptions(options.options, read), readOptions(options.defaults, read));
}
