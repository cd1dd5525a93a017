import { types } from 'node:util';
import { classNameOf, dataProperty, isObject, parentOf } from '../../support/objects.js';
import { MASK, maskText, type SecretTest } from '../../support/safe-text.js';

/** A bounded, masked copy of a value. Logs print it, and audit records store it as JSON. */
export type Snapshot = string | number | boolean | null | undefined | bigint | Note | Snapshot[] | Fields;

/** Stands for what was not copied: `[Circular]`, `[Getter]`, `[Buffer: 9 bytes]`. */
export class Note {
  constructor(readonly text: string) {}
}

export class Fields {
  constructor(
    readonly className: string | undefined,
    readonly entries: readonly (readonly [string, Snapshot])[],
    /** Whether there were more than were copied. */
    readonly isCut: boolean,
  ) {}
}

export interface Limits {
  readonly depth: number;
  /** Items of one list, or keys of one object. */
  readonly items: number;
  readonly stringLength: number;
  /** Roughly the characters of the whole, which also bounds the time taken. */
  readonly total: number;
}

/** Takes snapshots that share one budget. It never throws, and runs no getter, proxy trap or `toJSON`. */
export class Camera {
  private budget: number;
  private readonly ancestors: object[] = [];

  constructor(
    private readonly limits: Limits,
    private readonly isSecret: SecretTest,
    private readonly clean: (text: string) => string = (text) => maskText(text, isSecret),
  ) {
    this.budget = limits.total;
  }

  take(value: unknown): Snapshot {
    if (this.budget <= 0) return new Note('…');
    this.budget -= 4;
    if (typeof value === 'string') return this.text(value);
    if (typeof value === 'symbol') return new Note(this.text(value.toString()));
    if (typeof value === 'bigint' && BigInt.asIntN(1024, value) !== value) return new Note('[BigInt]');
    if (!isObject(value)) return value as Snapshot;
    if (types.isProxy(value)) return new Note('[Proxy]');
    if (this.ancestors.includes(value)) return new Note('[Circular]');
    this.ancestors.push(value);
    try {
      return this.summary(value) ?? this.contents(value);
    } catch {
      return new Note('[Unreadable]');
    } finally {
      this.ancestors.pop();
    }
  }

  private text(value: string): string {
    const room = Math.max(20, Math.min(this.limits.stringLength, this.budget));
    // Masked with some of what follows, so that a cut cannot part a secret from what gives it away.
    const cleaned = this.clean(value.slice(0, room + 300));
    const isCut = cleaned.length > room || value.length > room + 300;
    this.budget -= Math.min(cleaned.length, room);
    return isCut ? `${cleaned.slice(0, room)}… (${value.length} characters)` : cleaned;
  }

  /** For objects whose fields say nothing, or too much. */
  private summary(value: object): Snapshot {
    const name = this.nameOf(value);
    if (typeof value === 'function') return new Note(`[Function ${name}]`);
    if (types.isDate(value)) {
      const time = Date.prototype.getTime.call(value);
      return new Note(Number.isNaN(time) ? 'Invalid Date' : new Date(time).toISOString());
    }
    if (ArrayBuffer.isView(value)) return new Note(`[${name}: ${byteLengthOf(value)} bytes]`);
    if (types.isRegExp(value)) return new Note(this.text(String(new RegExp(value))));
    if (value instanceof URL) return this.text(Reflect.get(URL.prototype, 'href', value));
    const isStream = typeof dataProperty(value, 'pipe') === 'function';
    if (
      isStream ||
      types.isPromise(value) ||
      types.isAnyArrayBuffer(value) ||
      types.isBoxedPrimitive(value)
    ) {
      return new Note(`[${name}${this.requestLine(value)}]`);
    }
    return this.ancestors.length > this.limits.depth ? new Note(`[${name}]`) : undefined;
  }

  private requestLine(stream: object): string {
    const [method, url] = [dataProperty(stream, 'method'), dataProperty(stream, 'url')];
    return typeof method === 'string' && typeof url === 'string' ? ` ${this.text(`${method} ${url}`)}` : '';
  }

  private contents(value: object): Snapshot {
    if (Array.isArray(value)) return this.list(value);
    if (types.isSet(value)) {
      return this.list(
        firstOf(Set.prototype.values.call(value), this.limits.items + 1),
        Reflect.get(Set.prototype, 'size', value),
      );
    }
    const name = this.nameOf(value);
    const pairs = types.isMap(value) ? this.pairsOfMap(value) : this.pairsOf(value);
    const entries: [string, Snapshot][] = [];
    for (const [key, read] of pairs) {
      if (entries.length === this.limits.items || this.budget <= 0) {
        return new Fields(shownName(name), entries, true);
      }
      entries.push([this.text(key), this.isSecret(key) ? new Note(MASK) : read()]);
    }
    return new Fields(shownName(name), entries, false);
  }

  private list(items: readonly unknown[], length = items.length): Snapshot[] {
    const copy: Snapshot[] = [];
    while (copy.length < Math.min(length, this.limits.items) && this.budget > 0) {
      // Header lists put a name before its value: [['cookie', 'a=b']], or flat as in `rawHeaders`.
      const name = copy.length % 2 === 1 ? dataProperty(items, String(copy.length - 1)) : undefined;
      const isValueOfSecret = typeof name === 'string' && /^[\w-]{1,40}$/.test(name) && this.isSecret(name);
      copy.push(isValueOfSecret ? new Note(MASK) : this.property(items, String(copy.length)));
    }
    return copy.length < length ? [...copy, new Note(`… ${length - copy.length} more`)] : copy;
  }

  private *pairsOf(value: object): Iterable<[string, () => Snapshot]> {
    const hidden = types.isNativeError(value)
      ? ['message', 'cause'].filter((key) => Object.hasOwn(value, key))
      : [];
    for (const key of hidden) yield [key, () => this.property(value, key)];
    for (const key of Object.keys(value)) {
      if (!hidden.includes(key)) yield [key, () => this.property(value, key)];
    }
  }

  private *pairsOfMap(map: object): Iterable<[string, () => Snapshot]> {
    for (const [key, item] of Map.prototype.entries.call(map) as Iterable<[unknown, unknown]>) {
      yield [isObject(key) ? '[Object]' : String(key), () => this.take(item)];
    }
  }

  private property(holder: object, key: string): Snapshot {
    const descriptor = Reflect.getOwnPropertyDescriptor(holder, key);
    return descriptor && !('value' in descriptor) ? new Note('[Getter]') : this.take(descriptor?.value);
  }

  private nameOf(value: object): string {
    for (let link = parentOf(value); link; link = parentOf(link)) {
      if (types.isProxy(link)) throw new TypeError('Looking further would run a trap.');
    }
    return classNameOf(value).slice(0, 100);
  }
}

function shownName(className: string): string | undefined {
  return className === 'Object' ? undefined : className;
}

function byteLengthOf(view: ArrayBufferView): number {
  const builtIn = types.isDataView(view)
    ? DataView.prototype
    : (parentOf(Uint8Array.prototype) as ArrayBufferView);
  return Reflect.get(builtIn, 'byteLength', view);
}

function firstOf(items: Iterable<unknown>, count: number): unknown[] {
  const first: unknown[] = [];
  for (const item of items) if (first.push(item) === count) break;
  return first;
}
