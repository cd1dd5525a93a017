import { noteWarned } from '../../engine/skipped-advice.js';
import { isRequired, writtenNameOf, type Use } from '../../engine/use.js';
import { ownership } from '../../engine/wrapper.js';
import { AdviceResolutionError } from '../../errors/advisor.error.js';
import { Faults } from '../../errors/faults.js';
import { isFirstTime, warnLoudly } from '../../logging/say-once.js';
import { isOutOfReach, tokenName } from '../../nest/internals.js';
import type { Shortfall } from '../../nest/nest-access.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import { bindsMethod } from '../../reflect/guesses/about-classes.js';
import { classNameOf, classOf, lineageOf } from '../../reflect/objects.js';
import type { Declarations } from '../declared/declarations.js';
import type { Settings } from '../declared/settings.js';
import type { FoundAdvice } from '../found/found-advice.js';
import { describeUse } from '../found/site.js';
import type { AppliedUse, AppOwner } from '../owners/app-owner.js';
import type { ClassToCheck } from '../stages/check.js';

// What happens to an app that falls short, because its version of Nest is not supported.

/** To be called once the options of the first load are known. */
export function refuseUnlessAgreed(shortfall: Shortfall | undefined, settings: Settings): void {
  if (shortfall && settings.onUnsupportedNest === 'fail') throw shortfall.error;
}

/** A pointcut's wrapper does not refuse a call that comes without advice, as a decorator's does. */
export function refuseRequiredPointcut(shortfall: Shortfall | undefined, use: Use): void {
  if (!shortfall || !isRequired(use)) return;
  const fix = 'Write the advice as a decorator, which refuses a call that it cannot advise';
  throw couldBeSkipped(`The pointcut for ${writtenNameOf(use)}`, shortfall, fix);
}

/** The end of a load's check: fails it for `required` advice that could be skipped, or else warns of what is lost. */
export function reportLostAdvice(
  shortfall: Shortfall | undefined,
  declared: Declarations,
  found: FoundAdvice,
  graph: ProviderGraph,
  classes: readonly ClassToCheck[],
): void {
  if (!shortfall) return;
  const faults = new Faults();
  for (const { use } of declared.pointcuts) faults.collect(() => refuseRequiredPointcut(shortfall, use));
  const losers = unfollowedBoundaries(declared.settings, graph);
  for (const { owner, subject, newUses } of classes) {
    const lost = newUses.filter((applied) => isLost(found, applied) || mayBeBoundEarly(applied));
    for (const applied of newUses.filter(({ use }) => isRequired(use) && use.source !== 'pointcut')) {
      if (!lost.includes(applied) && refusesEarlyCalls(applied)) continue;
      const fix = 'Make the class and the advice singletons, and write the advice on that class itself';
      faults.add(couldBeSkipped(describeUse(applied), shortfall, fix));
    }
    if (lost.length === 0) continue;
    noteWarned(subject);
    const names = new Set(lost.map(({ use }) => writtenNameOf(use)));
    losers.push(`${nameWithToken(owner, subject)} (${[...names].join(', ')})`);
  }
  faults.throwIfAny();
  warn(shortfall, declared.settings, losers);
}

function isLost(found: FoundAdvice, applied: AppliedUse): boolean {
  const { use, wrapper, subject, owner } = applied;
  if (found.providersFor([applied]).providers.some(isOutOfReach)) return true;
  if (!isOutOfReach(owner.provider)) return false;
  // Through `classes` or a callback, the app may own all objects of the class, whoever makes them.
  const ownerOfClass = ownership.ownerOf(subject) as AppOwner | undefined;
  const kept = ownerOfClass?.app === owner.app ? ownerOfClass.adviceOn(subject).uses : [];
  return !kept.some((other) => other.use === use && other.wrapper === wrapper);
}

/** A constructor may have run before a wrapper that no decorator has made was installed, and have bound the method. */
function mayBeBoundEarly({ wrapper, subject }: AppliedUse): boolean {
  const isFromDecorator = wrapper.declared.length > 0 || wrapper.classWide.length > 0;
  return (
    !isFromDecorator && lineageOf(subject).some((one) => bindsMethod(classOf(one), wrapper.location.key))
  );
}

/** Class advice does not, on a method that a subclass adds: that wrapper knows nothing of the advice by itself. */
function refusesEarlyCalls({ use, wrapper, subject }: AppliedUse): boolean {
  if (use.source !== 'class') return true;
  const { wrappers } = wrapper.pathFor(subject);
  return wrappers.some(({ classWide }) => classWide.some((written) => written.use === use));
}

function unfollowedBoundaries({ transactions }: Settings, graph: ProviderGraph): string[] {
  return (typeof transactions === 'object' ? transactions : [])
    .filter(({ provider }) => graph.allOf(provider).some(isOutOfReach))
    .map(({ provider }) => `${tokenName(provider)} (its transactions)`);
}

/** A lazy load gets a warning of its own only if it adds to the list. */
function warn({ error, limits }: Shortfall, settings: Settings, losers: readonly string[]): void {
  const added = losers.filter((loser) => isFirstTime(settings, loser));
  if (!isFirstTime(settings, limits) && added.length === 0) return;
  const message =
    'Advice is degraded, because this version of Nest is not supported: nestjs-advisor expects that ' +
    `${error.assumption}. ${limits} Upgrade nestjs-advisor.` +
    (added.length > 0 ? ` These lose advice: ${added.join('; ')}.` : '');
  warnLoudly(settings, message, message);
}

function couldBeSkipped(what: string, { error, limits }: Shortfall, fix: string): AdviceResolutionError {
  return new AdviceResolutionError(
    `${what} is required, and could be skipped, because this version of Nest is not supported. ${limits} ` +
      `${fix}, or upgrade nestjs-advisor.`,
    { cause: error },
  );
}

function nameWithToken({ provider }: AppOwner, subject: object): string {
  const isOwnToken = !provider || provider.token === classOf(subject);
  return isOwnToken ? classNameOf(subject) : `${classNameOf(subject)} as ${tokenName(provider.token)}`;
}
