import { types } from 'node:util';
import type { Site } from '../engine/advice.js';
import { MaskingRules, type MaskingOptions } from './masking/masking-rules.js';
import { mayNameSecret, secrecyByNeighbour } from './masking/neighbours.js';
import { mentionsSecret } from './masking/secret-formats.js';
import { SELF_DESCRIBING_WORDS } from './masking/secret-words.js';
import { secrecyByShape } from './masking/secret-shapes.js';
import { secrecyOfBindings } from './masking/sql.js';
import { nameFrom, Secrecy, stricter, type Name } from './masking/secret-names.js';
import { dataProperty, isObject } from '../reflect/objects.js';
import { aName, aSyncFunction, listOf, rule, wholeNumber, type Rules } from '../options/option-rules.js';
import { secrecyOfAllBindings, secrecyOfBindingsIn, statementOf } from './values/bindings.js';
import type { Limits, NamedValue } from './values/copy.js';
import type { CopySettings } from './values/value-copier.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a list cannot tie each function to its own class
type Formatter = readonly [type: { readonly prototype: object }, format: (value: any) => unknown];

/** The options of `Loggable` and `Auditable` that say what is masked and how values are shown. */
export interface RedactionOptions extends MaskingOptions {
  /** Positions of arguments to mask whole, from 0. */
  redactArgs?: readonly number[];
  /** How instances of a class and its subclasses are shown: `[[Money, (money) => money.cents]]`. */
  formatters?: readonly Formatter[];
}

const aFormatter = rule('a pair of a class and a synchronous function', (value) => {
  if (!Array.isArray(value) || value.length !== 2) return false;
  const [type, format] = value as unknown[];
  return typeof type === 'function' && isObject(type.prototype) && aSyncFunction.accepts(format);
});

export const REDACTION_RULES: Rules<RedactionOptions> = {
  redact: listOf(aName),
  reveal: listOf(aName),
  redactPatterns: listOf(rule('a RegExp', types.isRegExp)),
  redactArgs: listOf(wholeNumber(0)),
  formatters: listOf(aFormatter),
};

/** Enough for one line of a log. */
export const LINE_LIMITS: Limits = { depth: 4, items: 30, stringLength: 300, total: 900 };

type Parameter = Omit<NamedValue, 'value'>;

const UNNAMED: Parameter = { name: undefined, secrecy: Secrecy.none };

/**
 * How the calls of one method are masked. It is worked out once, from the options and from the names of the class, the
 * method and its parameters. `MaskedCall` applies it to a call.
 */
export class Redaction {
  readonly rules: MaskingRules;
  readonly settings: CopySettings;
  private readonly method: Name;
  private readonly isPipe: boolean;
  private readonly parameters: readonly Parameter[];
  /** Applies to the arguments beyond the declared parameters. */
  private readonly rest: Parameter;
  private readonly maskedPositions: readonly number[];

  constructor(site: Site<RedactionOptions>, limits = LINE_LIMITS) {
    const { formatters = [], redactArgs = [] } = site.options;
    const byPrototype = new Map(formatters.map(([type, format]) => [type.prototype, format]));
    this.settings = { limits, formatters: formatters.length > 0 ? byPrototype : undefined };
    this.rules = new MaskingRules(site.options);
    this.method = nameFrom(site.methodName);
    this.isPipe = site.methodName === 'transform';
    this.maskedPositions = redactArgs;

    const isSetter = /^set[ A-Z_]/.test(site.handler.name);
    const ofSetter = isSetter ? this.rules.secrecyOf(this.method) : Secrecy.none;
    const { parameterNames } = site;
    const keys = parameterNames.map((text) => text.replace(/^_/, ''));
    this.parameters = parameterNames.map((text) => {
      const name = nameFrom(text);
      const implied = [this.method, nameFrom(site.className)].map((outer) => name.secrecyInside(outer));
      implied.push(secrecyByShape(name, keys, parameterNames));
      // In `setPassword(userId, value)`, the id only says whose password it is.
      const describesItself =
        SELF_DESCRIBING_WORDS.has(name.lastWord) && name.lastWord !== this.method.lastWord;
      const minimum = describesItself ? Secrecy.none : ofSetter;
      return { name, secrecy: this.rules.listedAs(name) ?? implied.reduce(stricter, minimum) };
    });
    this.rest = parameterNames.at(-1)?.startsWith('...')
      ? this.parameters.at(-1)!
      : { ...UNNAMED, secrecy: ofSetter };
  }

  /** Gives each argument its name and secrecy. In `set('db.password', value)`, the key makes `value` secret. */
  namedArguments(args: readonly unknown[]): NamedValue[] {
    const named: NamedValue[] = [];
    for (let position = 0; position < args.length && position < this.settings.limits.items; position++) {
      const { name, secrecy } =
        (position === 0 ? this.pipedParameter(args[1]) : undefined) ?? this.parameters[position] ?? this.rest;
      const arg = { value: args[position], name, secrecy };
      if (this.maskedPositions.includes(position)) named.push({ ...arg, secrecy: Secrecy.always });
      else named.push(position === 0 ? arg : this.withSecrecyFromPrevious(named[position - 1]!, arg));
    }
    return named;
  }

  /**
   * The result is secret if an argument names a secret, as in `config.get('db.password')`, or if the method does, as
   * in `issueToken()`. An object from such a method is masked field by field instead.
   */
  namedResult(value: unknown, args: readonly NamedValue[]): NamedValue {
    const byMethod = this.rules.secrecyOf(this.method);
    const own =
      isObject(value) && !ArrayBuffer.isView(value) && byMethod > Secrecy.text ? Secrecy.text : byMethod;
    const implied = args.map((arg) => {
      const text = this.textThatMayNameSecret(arg);
      if (text === undefined) return Secrecy.none;
      const isQuery = secrecyOfBindings(text, this.rules).length > 0;
      if (isQuery) return mentionsSecret(text) ? Secrecy.text : Secrecy.none;
      return secrecyByNeighbour(text, value, arg.name?.isKeyField ?? false, this.rules);
    });
    const piped = this.pipedParameter(args[1]?.value)?.secrecy ?? Secrecy.none;
    return { value, name: this.method, secrecy: [...implied, piped].reduce(stricter, own) };
  }

  /** The value of a Nest pipe is named by the metadata after it, as in `transform(value, { data: 'password' })`. */
  private pipedParameter(metadata: unknown): Parameter | undefined {
    const data = this.isPipe && isObject(metadata) ? dataProperty(metadata, 'data') : undefined;
    if (typeof data !== 'string') return undefined;
    const name = nameFrom(data);
    return {
      name,
      secrecy: stricter(this.rules.secrecyOf(name), this.parameters[0]?.secrecy ?? Secrecy.none),
    };
  }

  /** Raises an argument's secrecy if the previous argument is an SQL query that binds it, or is a secret's name. */
  private withSecrecyFromPrevious(previous: NamedValue, arg: NamedValue): NamedValue {
    const text = this.textThatMayNameSecret(previous);
    // In `query(sql, a, b)`, each argument is one bound value. Any beyond the last placeholder go by that one.
    const rest = previous.itemSecrecies?.slice(previous.itemSecrecies.length > 1 ? 1 : 0);
    if (rest?.length && (!isObject(previous.value) || types.isDate(previous.value))) {
      arg = { ...arg, itemSecrecies: rest, secrecy: stricter(arg.secrecy, rest[0] ?? Secrecy.none) };
    }
    const { value, name, secrecy } = arg;
    const itemSecrecies =
      text === undefined
        ? secrecyOfBindingsIn(previous.value, this.rules)
        : secrecyOfBindings(text, this.rules);
    if (itemSecrecies?.length) {
      return {
        ...arg,
        itemSecrecies,
        secrecy: stricter(secrecy, secrecyOfAllBindings(value, itemSecrecies)),
      };
    }
    if (text === undefined) return arg;
    if (name && SELF_DESCRIBING_WORDS.has(name.lastWord)) return arg;
    const isKey = Boolean(previous.name?.isKeyField || (name?.isValueField && !previous.name?.isNameField));
    const guessed = secrecyByNeighbour(text, value, isKey, this.rules);
    if (guessed <= secrecy) return arg;
    // In `pay('credit_card', { number })`, the neighbour's name makes `number` secret.
    return { ...arg, name: nameFrom(text), secrecy: guessed };
  }

  /** An argument that is itself secret, such as the password "password1", is not taken for a name. */
  private textThatMayNameSecret({ value, secrecy }: NamedValue): string | undefined {
    if (secrecy > Secrecy.exceptNumbers) return undefined;
    const text = statementOf(value);
    return mayNameSecret(text, this.rules) ? text : undefined;
  }
}
