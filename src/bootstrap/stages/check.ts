import { classAdviceAlong } from '../../decorators/class-advice.js';
import type { Use } from '../../engine/use.js';
import { Faults } from '../../errors/faults.js';
import { isConstructed, whenConstructed } from '../../nest/internals.js';
import { isOrInherits } from '../../reflect/objects.js';
import { misnamedMethodsOf } from '../declared/class-plan.js';
import type { Declarations } from '../declared/declarations.js';
import type { FoundAdvice } from '../found/found-advice.js';
import { moduleThatAdded, type ModuleState } from '../modules/module-state.js';
import type { AppliedUse, KnownClass } from '../owners/app-owner.js';
import type { Readiness } from '../readiness/readiness.js';

/** A class to check, with all the uses that it has once the load has succeeded. */
export interface ClassToCheck extends KnownClass {
  readonly uses: readonly AppliedUse[];
  /** Those of the uses that no earlier check has seen. */
  readonly newUses: readonly AppliedUse[];
}

/** Of the classes of a load's own modules, those with a use or a class decorator. A class comes once for each owner. */
export function ownClassesToCheck(classes: readonly KnownClass[]): ClassToCheck[] {
  const advised: ClassToCheck[] = [];
  for (const { owner, subject } of classes) {
    const { uses } = owner.adviceOn(subject);
    if (uses.length > 0 || classAdviceAlong(subject).length > 0) {
      advised.push({ owner, subject, uses, newUses: uses });
    }
  }
  return advised;
}

/** Of the running classes, those that get uses from the pointcuts and callbacks of a lazy load's new modules. */
export function runningClassesToCheck(
  declared: Declarations,
  running: () => readonly KnownClass[],
  newModules: readonly ModuleState[],
): ClassToCheck[] {
  const isNew = (use: Use): boolean => newModules.includes(moduleThatAdded(use)!);
  const hasPointcuts = declared.pointcuts.some(({ use }) => isNew(use));
  const holders = newModules.flatMap(({ callbackHolders }) => [...callbackHolders]);
  if (!hasPointcuts && holders.length === 0) return [];
  return running().flatMap(({ owner, subject }) => {
    if (!hasPointcuts && !holders.some((holder) => isOrInherits(subject, holder))) return [];
    const uses = declared.usesOn(owner, subject, newModules[0]);
    const newUses = uses.filter(({ use }) => isNew(use));
    return newUses.length > 0 ? { owner, subject, uses, newUses } : [];
  });
}

/**
 * The last stage of a load: finds and prepares each advice ahead of its first call.
 * @returns all that is wrong, with the faults that the modules have gathered on the way
 */
export async function check(
  found: FoundAdvice,
  readiness: Readiness,
  modules: readonly ModuleState[],
  classes: readonly ClassToCheck[],
): Promise<Faults> {
  const faults = new Faults();
  for (const module of modules) faults.addAll(module.faults);
  for (const known of classes) {
    const { owner, subject, uses, newUses } = known;
    for (const fault of misnamedMethodsOf(subject)) faults.add(fault);
    const dependencies =
      newUses === uses ? owner.adviceOn(subject).dependencies : found.providersFor(newUses).providers;
    // Another load of the same module may still be making these providers.
    const unfinished = dependencies.filter(
      (one) => !isConstructed(one) && modules.some(({ nestModule }) => nestModule === one.host),
    );
    if (unfinished.length > 0) await Promise.all(unfinished.map(whenConstructed));
    const available = readiness.whenAvailable(known, dependencies);
    if (available) await available;
    for (const applied of newUses) faults.collect(() => found.check(applied));
  }
  return faults;
}
