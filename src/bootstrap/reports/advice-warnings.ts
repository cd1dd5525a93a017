import { resolveAdvice, writtenNameOf, type Use } from '../../engine/use.js';
import { builtInFactsOf } from '../../errors/built-in-facts.js';
import { isFirstTime, warnOnce } from '../../logging/say-once.js';
import { suggestNearest } from '../../options/nearest-name.js';
import { classNameOf, lineageOf, type Key } from '../../reflect/objects.js';
import type { TransactionFollower } from '../../transactions/follower.js';
import type { AppliedUse } from '../owners/app-owner.js';
import { describeUse } from '../found/site.js';
import type { FoundAdvice } from '../found/found-advice.js';
import type { Declarations } from '../declared/declarations.js';
import { overriderOf } from '../declared/dropped-advice.js';
import { NEED_TRANSACTIONS, ORDER_RULES, type Stacked } from './order-rules.js';

/** Warns of advice that runs, but is likely to give wrong results: for its order, or for transactions that it cannot see. */
export class AdviceWarnings {
  /** The first use that was seen to need followed transactions. Its library may come with a later lazy load. */
  private needsTransactions: string | undefined;
  /** The items of `intendedOrder` that have silenced a warning, or have been looked for. */
  private readonly checkedItems = new Set<string>();

  constructor(
    private readonly declared: Declarations,
    private readonly found: FoundAdvice,
    private readonly transactions: TransactionFollower,
  ) {}

  /** @param uses all the uses on one class, in the order that calls pass them */
  checkClass(uses: readonly AppliedUse[]): void {
    const concerned =
      !this.needsTransactions && uses.find(({ use }) => NEED_TRANSACTIONS.has(builtInNameOf(use)));
    if (concerned) {
      this.needsTransactions = describeUse(concerned);
      this.checkTransactions();
    }
    this.declared.dropped.checkOverrides(uses);
    if (uses.length < 2) return;
    for (const outer of uses) {
      const builtIn = builtInNameOf(outer.use);
      for (const rule of ORDER_RULES) {
        if (rule.outer !== builtIn) continue;
        const inner = usesInside(outer, uses).find((one) => rule.isInner(this.stacked(one)));
        if (inner) this.warnOfOrder(outer, inner, rule.harm);
      }
    }
  }

  /** Warns once if the app has a library's transactions and advice that they concern, and has not set `transactions`. */
  checkTransactions(): void {
    const { option, libraries } = this.transactions;
    if (option !== undefined || libraries.size === 0 || !this.needsTransactions) return;
    if (!isFirstTime(this, 'transactions')) return;
    warnOnce(
      this,
      `The app uses ${[...libraries].join(' and ')}, but does not follow its transactions, so advice such as ` +
        `${this.needsTransactions} can give wrong results in or around one. Set transactions: true in ` +
        'AdvisorModule.forRoot, or transactions: false to keep things as they are.',
    );
  }

  /** Warns of each item of `intendedOrder` that names no method. @param subjects gives the app's classes */
  checkIntendedOrder(subjects: () => readonly object[]): void {
    const items = [...this.declared.settings.intendedOrder].filter((item) => !this.checkedItems.has(item));
    if (items.length === 0) return;
    const methods = subjects().flatMap((subject) =>
      lineageOf(subject).flatMap((holder) => Reflect.ownKeys(holder).flatMap((key) => namesOf(subject, key))),
    );
    for (const item of items) {
      this.checkedItems.add(item);
      if (methods.includes(item)) continue;
      warnOnce(
        this,
        `The "intendedOrder" of AdvisorModule lists "${item}", but the app has no such method.${suggestNearest(item, methods)} ` +
          'List a method of a lazy module in that module, with AdvisorModule.forFeature.',
      );
    }
  }

  private warnOfOrder(outer: AppliedUse, inner: AppliedUse, harm: string): void {
    const names = namesOf(outer.subject, outer.wrapper.location.key);
    const item = names.find((name) => this.declared.settings.intendedOrder.has(name));
    if (item) return void this.checkedItems.add(item);
    const [above, below] = [writtenNameOf(outer.use), writtenNameOf(inner.use)];
    const areDecorators = [outer, inner].every(({ use }) => use.source === 'method' && use.order === 0);
    const fix = areDecorators
      ? `Write ${below} above ${above}`
      : `Give ${below} a lower "order" than ${above}`;
    warnOnce(
      this,
      `${describeUse(outer)} is above ${below}, so ${harm}. ${fix}. If you mean this order, add "${names[0]}" to ` +
        'the "intendedOrder" of AdvisorModule.',
    );
  }

  private stacked(applied: AppliedUse): Stacked {
    const { use } = applied;
    return {
      builtIn: builtInNameOf(use),
      isRequired: use.advice !== undefined && resolveAdvice(use.advice)?.required === true,
      hasBefore: () => this.found.hasHook(applied, 'before'),
    };
  }
}

function builtInNameOf({ advice }: Use): string | undefined {
  return advice && builtInFactsOf(resolveAdvice(advice))?.name;
}

/** The uses that a call passes after `outer`. Another library's decorator, or an override, may lie in between. */
function usesInside(outer: AppliedUse, uses: readonly AppliedUse[]): AppliedUse[] {
  const { key, field } = outer.wrapper.location;
  const later = uses
    .slice(uses.indexOf(outer) + 1)
    .filter(({ wrapper: { location } }) => location.key === key && location.field === field);
  return later.filter(({ wrapper }) => !overriderOf(wrapper, outer.subject));
}

/** A method as `Class#method`, by its own class and then by each base class that has it. */
function namesOf(subject: object, key: Key): string[] {
  return lineageOf(subject).flatMap((holder) =>
    key in holder ? `${classNameOf(holder)}#${String(key)}` : [],
  );
}
