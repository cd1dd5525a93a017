import { isObject } from '../../reflect/objects.js';
import { Masker } from '../masking/masker.js';
import type { MaskingRules } from '../masking/masking-rules.js';
import { shareBudget, type BudgetedCopier } from './copy-values.js';
import type { NamedValue } from './copy.js';
import { isUnchanged, type Snapshot } from './snapshot.js';
import { ValueCopier, type CopySettings } from './value-copier.js';

const TOTAL = 4000;
const MAX_ITEMS = 200;

/** The settings for a search through about `total` characters. */
export function searchSettings(total: number): CopySettings {
  return { limits: { depth: 30, items: MAX_ITEMS, stringLength: 300, total }, isSearch: true };
}

const QUICK_SEARCH = searchSettings(TOTAL);
/** For the arguments of a failed call. Failures are rare, and their messages often repeat a secret. */
export const THOROUGH_SEARCH = searchSettings(10 * TOTAL);

/** Tells the masker of the secrets in the parts of the values that are too deep or too large to be shown. */
export function searchForSecrets(values: readonly NamedValue[], masker: Masker): void {
  const searches = values.map((value) => searchOf(value, masker.rules));
  shareBudget(searches, TOTAL);
  for (const search of searches) masker.learnFromMasker(search.masker);
}

/**
 * The last search of each object. The same request context or entity is handed from method to method, and to check
 * that it has not changed is several times as fast as to search it again.
 */
const lastSearches = new WeakMap<object, Search>();

function searchOf(root: NamedValue, rules: MaskingRules): Search {
  const { value } = root;
  if (!isObject(value)) return new Search(root, rules);
  const last = lastSearches.get(value);
  if (last?.reuseFor(root, rules)) return last;
  const search = new Search(root, rules);
  lastSearches.set(value, search);
  return search;
}

/** The search of one value. A later call reuses the secrets found, and searches on if its budget is larger. */
class Search implements BudgetedCopier {
  readonly masker: Masker;
  private readonly copier: ValueCopier;
  private readonly snapshots: Snapshot[] = [];
  /** How many characters the current call lets it search. */
  private budget = 0;

  constructor(
    private readonly root: NamedValue,
    rules: MaskingRules,
  ) {
    this.masker = new Masker(rules);
    this.copier = new ValueCopier(QUICK_SEARCH, this.masker, root, TOTAL, this.snapshots);
  }

  get used(): number {
    return Math.min(this.copier.used, this.budget);
  }

  get isDone(): boolean {
    return this.copier.isDone && this.copier.used <= this.budget;
  }

  copyMore(allowance: number): void {
    this.budget += allowance;
    this.copier.copyMore(this.budget - this.copier.used);
  }

  /** Readies the search for another call. Gives `false` if a new search could find anything else. */
  reuseFor({ name, secrecy, itemSecrecies }: NamedValue, rules: MaskingRules): boolean {
    const { root } = this;
    this.budget = 0;
    if (name !== root.name || secrecy !== root.secrecy || itemSecrecies !== root.itemSecrecies) return false;
    return (
      rules.fingerprint === this.masker.rules.fingerprint &&
      this.snapshots.every((one) => isUnchanged(one, MAX_ITEMS))
    );
  }
}
