import type { AdviceClass } from '../../engine/advice.js';
import { builtInFactsOf } from '../../errors/built-in-facts.js';
import { warnLoudly } from '../../logging/say-once.js';
import { editDistance } from '../../options/nearest-name.js';
import { mentionsMember } from '../../reflect/guesses/about-functions.js';
import { dataProperty, lineageOf } from '../../reflect/objects.js';
import type { AppliedUse } from '../owners/app-owner.js';
import { describeUse } from './site.js';
import { ALL_HOOKS } from './hook-checks.js';

/** Names that come from other libraries or from a guess, and are too far from the hook's to count as misspelt. */
const MISTAKEN_NAMES = new Map([
  ['afterReturn', 'after'],
  ['afterReturning', 'after'],
  ['afterError', 'afterThrowing'],
]);

/** Warns of members that an advice has by a slip, and that the library therefore ignores. */
export function warnOfSlips(app: object, type: AdviceClass, advice: object, applied: AppliedUse): void {
  if (builtInFactsOf(type)) return;
  const warn = (member: string, problem: string): void =>
    warnLoudly(app, `${type.name}#${member}`, `${describeUse(applied)} has ${problem}`);
  if (type.required !== true && dataProperty(advice, 'required') === true) {
    warn(
      'required',
      '"required = true" without "static", so a call can run without it. Write "static readonly required = true".',
    );
  }
  for (const holder of lineageOf(advice)) {
    for (const name of Object.getOwnPropertyNames(holder)) {
      const hook =
        MISTAKEN_NAMES.get(name) ??
        ALL_HOOKS.find((one) => isMisspelling(name, one) && !Object.hasOwn(holder, one));
      if (!hook || !isUnusedMethod(advice, name)) continue;
      warn(
        name,
        `a method "${name}", which is no hook and never runs. Rename it to "${hook}", or, if it is a helper, to something less like a hook.`,
      );
    }
  }
}

/** Whether the name has the hook's letters in another order, or differs in at most one letter of four. */
function isMisspelling(name: string, hook: string): boolean {
  if (name === hook || name[0]?.toLowerCase() !== hook[0]) return false;
  const [given, wanted] = [name.toLowerCase(), hook.toLowerCase()];
  return (
    [...given].sort().join() === [...wanted].sort().join() || editDistance(given, wanted) <= hook.length / 4
  );
}

/** A method that the advice's own code mentions is a helper. */
function isUnusedMethod(advice: object, name: string): boolean {
  if (typeof dataProperty(advice, name) !== 'function') return false;
  return !lineageOf(advice)
    .flatMap((holder) => Object.getOwnPropertyNames(holder).map((key) => dataProperty(holder, key)))
    .some((member) => typeof member === 'function' && mentionsMember(member, name));
}
