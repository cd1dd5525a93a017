import { types } from 'node:util';
import type { Masker } from '../masking/masker.js';
import { isSecret, nameFrom, Secrecy, stricter, type Name } from '../masking/secret-names.js';
import { classNameOf } from '../../reflect/objects.js';
import { BINDING_FIELDS, secrecyOfAllBindings, secrecyOfBindingsIn } from './bindings.js';
import {
  Container,
  MASKED,
  Placeholder,
  UnmaskedText,
  type Copy,
  type Limits,
  type NamedValue,
} from './copy.js';
import { secretsOfFieldError } from './error-summary.js';
import { secrecyByPreviousItem, secrecyOfField, type ParentValue } from './item-secrecy.js';
import { targetOf } from './proxy-target.js';
import { traitsOf, type ClassTraits } from './object-kinds.js';
import { snapshotOf, type Snapshot } from './snapshot.js';
import { formatted, partToSearch, summaryOf, type Formatters } from './summaries.js';

export interface CopySettings {
  readonly limits: Limits;
  readonly formatters?: Formatters;
  /** A search only finds secrets, and keeps no copy. It also reads the fields of objects that a copy would summarise. */
  readonly isSearch?: boolean;
}

/** A container whose items are yet to be copied. */
interface PendingContainer extends ParentValue {
  readonly container: Container;
  /** The object as it was given, by which a cycle is recognised. */
  readonly original: object;
  /** What the items are read from: the original, or its summary. */
  readonly source: object;
  readonly parent: PendingContainer | undefined;
  readonly depth: number;
  /** The secrecy of each value that is bound to an SQL statement, if the container is or holds a list of them. */
  itemSecrecies: readonly Secrecy[] | undefined;
  /** Taken when the first item is copied. */
  snapshot: Snapshot | undefined;
  /** How many items have been copied. */
  copied: number;
}

/** The characters charged for each item: separators, quotes and the digits of a number. */
const COST_OF_ITEM = 6;
/** The characters charged for the note after a string that is cut. */
const COST_OF_CUT = 20;
const MIN_STRING = 20;

/** Finds the strings inside an object that is secret as a whole, so that their repeats are masked. */
const SEARCH_INSIDE_SECRET: CopySettings = {
  limits: { depth: 4, items: 100, stringLength: 0, total: 1000 },
  isSearch: true,
};

/**
 * Copies one value, shallow fields first, as far as its budget of characters goes. It tells the masker of each secret that
 * it leaves out. It never throws, and runs no getter or Proxy trap.
 */
export class ValueCopier {
  readonly copy: Copy;
  /** The characters that the copy will roughly take. */
  used = 0;
  /** Whether something was passed over that could hold secrets. */
  private hasSkipped = false;
  private readonly queue: PendingContainer[] = [];
  private next = 0;

  constructor(
    private readonly settings: CopySettings,
    private readonly masker: Masker,
    private readonly root: NamedValue,
    /** This value's part of the total, which no one string may exceed. */
    private readonly share: number,
    /** If given, a snapshot of each object that is read is added to it. */
    private readonly snapshots?: Snapshot[],
  ) {
    this.copy = this.copyValue(root.value, root.name, root.secrecy, undefined);
  }

  get isDone(): boolean {
    return this.next === this.queue.length;
  }

  /** Whether the masker has been told of every secret in the value. */
  get hasSeenAll(): boolean {
    return this.isDone && !this.hasSkipped;
  }

  /** Copies more, up to about this many characters. */
  copyMore(allowance: number): void {
    const stopAt = this.used + allowance;
    while (!this.isDone && this.used < stopAt) {
      try {
        if (!this.fill(this.queue[this.next]!, stopAt)) return;
      } catch {
        // Reading can throw, as for a fake Map that has only Map's prototype. The container then prints as incomplete.
        this.hasSkipped = true;
      }
      this.next++;
    }
  }

  /** Copies items until `used` reaches `stopAt`, and says whether the container is finished. */
  private fill(pending: PendingContainer, stopAt: number): boolean {
    const { container } = pending;
    const snapshot = (pending.snapshot ??= this.read(pending.source, pending.traits));
    if (!this.settings.isSearch) {
      container.items ??= [];
      container.size = snapshot.size;
      if (snapshot.keys !== undefined) container.keys ??= [];
    }
    if (snapshot.size > snapshot.items.length) this.hasSkipped = true;
    while (pending.copied < snapshot.items.length) {
      if (this.used >= stopAt) return false;
      const index = pending.copied++;
      const copy = snapshot.keys
        ? this.copyField(pending, snapshot, index)
        : this.copyItem(pending, snapshot, index);
      container.items?.push(copy);
    }
    return true;
  }

  private read(object: object, traits: ClassTraits): Snapshot {
    const snapshot = snapshotOf(object, traits, this.settings.limits.items);
    this.snapshots?.push(snapshot);
    return snapshot;
  }

  private copyField(parent: PendingContainer, snapshot: Snapshot, index: number): Copy {
    const key = snapshot.keys![index]!;
    const name = nameFrom(typeof key === 'string' ? key : key.toString());
    parent.container.keys?.push(name);
    this.used += Math.min(name.text.length, 100);
    // An ORM's error carries the values that its query bound, without their names.
    if (parent.traits.kind === 'error' && /^param(eter)?s$/.test(name.text)) return MASKED;
    const value = snapshot.items[index];
    const { rules } = this.masker;
    const secrecy = secrecyOfField(parent, snapshot, name, value, rules);
    if (BINDING_FIELDS.has(name.text)) return this.copyBindings(value, name, secrecy, parent);
    // Kysely's compiled query repeats its bound values in a syntax tree.
    const isTree = key === 'query' && typeof value === 'object';
    if (isTree && secrecyOfBindingsIn(parent.source, rules)?.some(Boolean)) return MASKED;
    return this.copyValue(value, name, secrecy, parent);
  }

  /** Copies a field that may hold the values which are bound to the statement beside it. */
  private copyBindings(value: unknown, name: Name, secrecy: Secrecy, parent: PendingContainer): Copy {
    const ofColumns = secrecyOfBindingsIn(parent.source, this.masker.rules) ?? parent.itemSecrecies;
    const copy = this.copyValue(
      value,
      name,
      stricter(secrecy, secrecyOfAllBindings(value, ofColumns)),
      parent,
    );
    const queued = this.queue.at(-1)!;
    if (queued.container === copy) queued.itemSecrecies = ofColumns;
    return copy;
  }

  private copyItem(parent: PendingContainer, snapshot: Snapshot, index: number): Copy {
    const ofColumn = parent.itemSecrecies?.[index] ?? Secrecy.none;
    const secrecy = stricter(ofColumn, secrecyByPreviousItem(parent, snapshot, index, this.masker.rules));
    return this.copyValue(snapshot.items[index], parent.name, stricter(secrecy, parent.secrecy), parent);
  }

  private copyValue(
    value: unknown,
    name: Name | undefined,
    secrecy: Secrecy,
    parent: PendingContainer | undefined,
  ): Copy {
    this.used += COST_OF_ITEM;
    if (secrecy !== Secrecy.none && isSecret(value, secrecy) && this.rememberSecret(value)) return MASKED;
    switch (typeof value) {
      case 'string':
        return this.text(value);
      case 'symbol':
        return new UnmaskedText(value.toString(), this.budgetForText(value.toString()), ['', '']);
      case 'bigint':
        return BigInt.asIntN(1024, value) === value ? value : new Placeholder('[BigInt]');
      case 'object':
      case 'function':
        try {
          return value === null ? null : this.copyObject(value, name, secrecy, parent);
        } catch {
          return new Placeholder('[Unreadable]');
        }
      default:
        return value as Copy;
    }
  }

  /** Has the masker remember a secret value. Gives `false` if the caller must go on into it, as a search does with an object. */
  private rememberSecret(secret: unknown): boolean {
    this.used += MASKED.text.length;
    if (typeof secret === 'string') this.masker.remember(secret);
    else if (typeof secret === 'number') this.masker.remember(String(secret));
    else if (typeof secret === 'object' && secret !== null) {
      const parts = secretsOfFieldError(secret);
      if (this.settings.isSearch && !parts) return false;
      const { total } = SEARCH_INSIDE_SECRET.limits;
      const root = { value: parts ?? secret, name: undefined, secrecy: Secrecy.secret };
      new ValueCopier(SEARCH_INSIDE_SECRET, this.masker, root, total).copyMore(total);
    }
    return true;
  }

  private text(value: string): string | UnmaskedText {
    const maxLength = this.budgetForText(value);
    const hasSecret = this.masker.learnFrom(value, maxLength);
    return hasSecret || value.length > maxLength ? new UnmaskedText(value, maxLength) : value;
  }

  /** Gives the length to cut the text at, and charges the budget. A string gets at most half of what is left. */
  private budgetForText(text: string): number {
    const { stringLength, total } = this.settings.limits;
    const maxLength = Math.max(MIN_STRING, Math.min(stringLength, this.share | 0, (total - this.used) >> 1));
    this.used += text.length > maxLength ? maxLength + COST_OF_CUT : text.length;
    return maxLength;
  }

  private copyObject(
    original: object,
    name: Name | undefined,
    secrecy: Secrecy,
    parent: PendingContainer | undefined,
  ): Copy {
    if (types.isProxy(original)) {
      const target = targetOf(original);
      return target ? this.copyObject(target, name, secrecy, parent) : new Placeholder('[Proxy]');
    }
    if (typeof original === 'function') {
      return this.settings.isSearch
        ? undefined
        : new Placeholder(`[Function ${classNameOf(original).slice(0, 100)}]`);
    }
    for (let above = parent; above !== undefined; above = above.parent) {
      if (above.original === original) return new Placeholder('[Circular]');
    }
    let traits = traitsOf(original);
    if (original instanceof Placeholder) return original;
    const { name: className } = traits;
    if (traits.kind === 'relation') this.read(original, traits);
    const source = this.summarise(original, traits);
    if (source !== original) {
      if (typeof source !== 'object' || source === null) {
        const byClass = this.masker.rules.secrecyOf(className);
        return this.copyValue(source, name, stricter(secrecy, byClass), parent);
      }
      if (types.isProxy(source) || traits.kind === 'relation') {
        return this.copyObject(source, name, secrecy, parent);
      }
      if (source instanceof Placeholder || source instanceof UnmaskedText) return this.copySummary(source);
      traits = { ...traitsOf(source), name: className };
    }
    const container = new Container(className.text);
    const depth = (parent?.depth ?? 0) + 1;
    this.used += className.text.length;
    if (depth > this.settings.limits.depth) this.hasSkipped = true;
    else {
      this.queue.push({
        container,
        original,
        source,
        traits,
        name,
        secrecy,
        parent,
        depth,
        itemSecrecies: parent ? undefined : this.root.itemSecrecies,
        snapshot: undefined,
        copied: 0,
      });
    }
    return container;
  }

  private copySummary(summary: Placeholder | UnmaskedText): Copy {
    if (summary instanceof Placeholder) {
      this.used += summary.text.length;
      return summary;
    }
    const maxLength = Math.min(summary.maxLength, this.budgetForText(summary.whole));
    this.masker.learnFrom(summary.whole, maxLength);
    return new UnmaskedText(summary.whole, maxLength, summary.frame);
  }

  private summarise(original: object, traits: ClassTraits): unknown {
    const { formatters, isSearch } = this.settings;
    if (isSearch) return partToSearch(original, traits);
    const own = formatters ? formatted(original, traits, formatters) : original;
    const summary = own === original ? summaryOf(original, traits) : summaryOfFormatted(own);
    if (summary !== original && traits.kind !== 'date' && traits.kind !== 'bson') this.hasSkipped = true;
    return summary;
  }
}

function summaryOfFormatted(value: unknown): unknown {
  const isFinal =
    typeof value !== 'object' || value === null || types.isProxy(value) || value instanceof UnmaskedText;
  return isFinal ? value : summaryOf(value, traitsOf(value));
}
