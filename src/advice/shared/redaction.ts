import type { Site } from '../../core.js';
import { dataProperty } from '../../support/objects.js';
import { aName, listOf, wholeNumber, type Rules } from '../../support/option-rules.js';
import { MASK, maskText, secretTestWith, type SecretTest } from '../../support/safe-text.js';
import { types } from 'node:util';
import { Camera, Note, type Limits, type Snapshot } from './snapshot.js';

export interface RedactionOptions {
  /** More names of keys and parameters to mask, in any letter case or separator style. */
  redact?: readonly string[];
  /** Positions of arguments to mask whole, from 0. */
  redactArgs?: readonly number[];
}

export const REDACTION_RULES: Rules<RedactionOptions> = {
  redact: listOf(aName),
  redactArgs: listOf(wholeNumber(0)),
};

/** Enough for one line of a log. */
const LINE_LIMITS: Limits = { depth: 4, items: 30, stringLength: 300, total: 1000 };

/** A shorter secret would mask letters all over the text, and could be read off from where. */
const MIN_ECHO = 4;
const MAX_VISITS = 200;

/** What is secret in the calls of one method. */
export class Redaction {
  private readonly isSecret: SecretTest;
  private readonly positions: ReadonlySet<number>;
  private readonly secretFrom: number;
  /** As in `issueToken`: the name is all that there is to go by for a bare result. */
  private readonly isAboutSecret: boolean;

  constructor(
    { options, parameterNames, methodName, handler }: Site<RedactionOptions>,
    private readonly limits: Limits = LINE_LIMITS,
  ) {
    this.isSecret = secretTestWith(options.redact);
    const named = parameterNames.flatMap((name, position) => (this.isSecret(name) ? position : []));
    this.positions = new Set([...named, ...(options.redactArgs ?? [])]);
    this.isAboutSecret = this.isSecret(methodName);
    const isSecretSetter = this.isAboutSecret && /^set[ A-Z_]/.test(handler.name);
    this.secretFrom = isSecretSetter
      ? 0
      : (named.find((position) => parameterNames[position]!.startsWith('...')) ?? Infinity);
  }

  args(args: readonly unknown[]): Snapshot[] {
    const camera = new Camera(this.limits, this.isSecret);
    const shown = args.slice(0, this.limits.items);
    const copies = shown.map((arg, position) =>
      this.isSecretAt(position) ? new Note(MASK) : camera.take(arg),
    );
    return shown.length < args.length
      ? [...copies, new Note(`… ${args.length - shown.length} more`)]
      : copies;
  }

  result(result: unknown, args: readonly unknown[]): Snapshot {
    return this.isAboutSecret && typeof result === 'string' ? new Note(MASK) : this.value(result, args);
  }

  /** Anything that came of a call with these arguments. */
  value(value: unknown, args: readonly unknown[]): Snapshot {
    return new Camera(this.limits, this.isSecret, this.cleanerFor(args)).take(value);
  }

  /** Masks labelled secrets, and the call's own secrets where a message or a result repeats them. */
  cleanerFor(args: readonly unknown[]): (text: string) => string {
    const secrets = this.secretsIn(args).sort((a, b) => b.length - a.length);
    return (text) =>
      maskText(
        secrets.reduce((rest, secret) => rest.replaceAll(secret, MASK), text),
        this.isSecret,
      );
  }

  private isSecretAt(position: number): boolean {
    return position >= this.secretFrom || this.positions.has(position);
  }

  private secretsIn(args: readonly unknown[]): string[] {
    const queue = args
      .slice(0, MAX_VISITS)
      .map((value, position) => ({ value, isSecret: this.isSecretAt(position) }));
    const secrets: string[] = [];
    for (const { value, isSecret } of queue) {
      if (isSecret && (typeof value === 'string' || typeof value === 'number')) secrets.push(String(value));
      for (const key of plainKeysOf(value).slice(0, MAX_VISITS - queue.length)) {
        queue.push({ value: dataProperty(value as object, key), isSecret: isSecret || this.isSecret(key) });
      }
    }
    return secrets.filter((secret) => secret.length >= MIN_ECHO);
  }
}

function plainKeysOf(value: unknown): string[] {
  if (typeof value !== 'object' || value === null || types.isProxy(value)) return [];
  if (ArrayBuffer.isView(value) || types.isBoxedPrimitive(value) || types.isModuleNamespaceObject(value)) {
    return [];
  }
  if (!Array.isArray(value)) return Object.keys(value);
  return Array.from({ length: Math.min(value.length, 20) }, (_, index) => String(index));
}
