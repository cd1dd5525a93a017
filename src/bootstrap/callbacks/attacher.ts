import type { Member } from '../../decorators/members.js';
import { resolveAdvice, type Use } from '../../engine/use.js';
import { ownership, type Wrapper } from '../../engine/wrapper.js';
import { isConstructed } from '../../nest/internals.js';
import { getOrAdd, isClassSide, isOrInherits, isPrototype, parentOf } from '../../reflect/objects.js';
import { lastToAttach, type Attachment, type UseCondition } from '../declared/attachments.js';
import type { Declarations } from '../declared/declarations.js';
import type { FoundAdvice } from '../found/found-advice.js';
import type { AppModules } from '../modules/app-modules.js';
import { moduleThatAdded } from '../modules/module-state.js';
import type { AppOwner } from '../owners/app-owner.js';
import type { Owners } from '../owners/owners.js';
import type { AdviceWarnings } from '../reports/advice-warnings.js';

/** One use, and the methods of one class or object that it is to go on. */
export interface Placement {
  readonly use: Use;
  /** A prototype, a class for its static methods, or a single object. */
  readonly holder: object;
  readonly members: readonly Member[];
  /** Whether the app has to own the holder's objects, even those that it does not provide, while the use is there. */
  readonly claimsHolder: boolean;
  readonly condition?: UseCondition | undefined;
  /** Runs for each method before the use is checked on it. */
  readonly beforeCheck?: (wrapper: Wrapper) => void;
}

export interface Attached {
  detach(this: void): void;
  /** If the holder is a single object: the wrappers that were put on its class for its sake. */
  readonly classWrappers: readonly Wrapper[] | undefined;
}

/** Puts one callback or advice on the methods of one class or object, and checks that it can run there. */
export class Attacher {
  /** The owner of single objects that have this app's callbacks, and no other owner. */
  private readonly fallbackOwner: AppOwner;
  /** The checks to repeat once a use has its hook, by the `sequence` that it shares with its copies. */
  private readonly awaitingHooks = new Map<number, (() => void)[]>();

  constructor(
    private readonly modules: AppModules,
    private readonly declared: Declarations,
    private readonly found: FoundAdvice,
    private readonly owners: Owners,
    private readonly warnings: AdviceWarnings,
  ) {
    this.fallbackOwner = owners.create(modules.core, undefined);
  }

  /** Attaches the use to all the members, or throws and attaches it to none. */
  attach({ use, holder, members, claimsHolder, condition, beforeCheck }: Placement): Attached {
    const { attachments } = this.declared;
    const attached: Attachment[] = [];
    const cleanups = use.advice && this.found.preparations.trackRemovable(use);
    let releaseClaim: (() => void) | undefined;
    const detach = (): void => {
      for (const attachment of attached) attachments.remove(attachment, use);
      this.declared.revision++;
      releaseClaim?.();
      cleanups?.run();
    };
    const check = (): void => {
      for (const { wrapper } of attached) {
        beforeCheck?.(wrapper);
        this.check(use, wrapper, holder);
      }
    };
    try {
      for (const member of members) {
        const attachment = attachments.open(
          holder,
          member,
          this.fallbackOwner,
          this.owners.classes.prototypes,
        );
        attachments.add(attachment, use, condition);
        attached.push(attachment);
      }
      this.declared.revision++;
      if (claimsHolder) releaseClaim = this.claim(holder);
      check();
    } catch (error) {
      detach();
      throw error;
    }

    if (isClassSide(holder)) {
      const module = moduleThatAdded(use);
      const mixedInto = attached.flatMap(({ copies }) => [...(copies?.keys() ?? [])]);
      if (module?.isLoading) for (const one of [holder, ...mixedInto]) module.callbackHolders.add(one);
      return { detach, classWrappers: undefined };
    }
    // The check of the bootstrap goes by class, and would miss a single object.
    if (!use.advice && !use.hooks) getOrAdd(this.awaitingHooks, use.sequence!, () => []).push(check);
    const firstOnInherited = attached.filter(
      ({ wrapper, uses }) => wrapper.location.holder !== holder && uses.size === 1,
    );
    return { detach, classWrappers: firstOnInherited.map(({ wrapper }) => wrapper) };
  }

  /** Gives the checks that have waited for a callback's hook, once it has that hook or is removed. */
  takeChecksOf(use: Use): readonly (() => void)[] {
    const checks = this.awaitingHooks.get(use.sequence!) ?? [];
    this.awaitingHooks.delete(use.sequence!);
    return checks;
  }

  /** Makes the app own the holder's objects, until the function that it returns is called. */
  private claim(holder: object): () => void {
    this.noteSubclassOf(holder);
    if (isClassSide(holder)) return this.owners.claimClass(holder, this.modules.core);
    const updateFallback = (): void => ownership.setFallback(holder, lastToAttach(holder));
    updateFallback();
    return updateFallback;
  }

  /**
   * The holder may be of an unlisted subclass of a listed class. Its overrides need their wrappers, or the callback
   * would run outside the class-wide advice.
   */
  private noteSubclassOf(holder: object): void {
    const prototype = isClassSide(holder) ? holder : parentOf(holder);
    if (!prototype || !isPrototype(prototype) || this.owners.classes.firstOwnerOf(prototype)) return;
    const owner = ownership.directOwnerOf(holder) ? undefined : this.owners.of(prototype);
    if (owner) this.owners.addCreatedClass(owner, prototype);
  }

  /** Advice that does not exist yet is left for the check of the bootstrap, or of its lazy load. */
  private check(use: Use, wrapper: Wrapper, holder: object): void {
    const { declared, found, owners, warnings } = this;
    if (!declared.settings.isEnabled(use)) return;
    const { hasStarted } = this.modules.status;
    const owner = owners.of(holder) ?? owners.create(this.modules.core, undefined);
    const applied = { use, wrapper, subject: holder, owner };
    const noLaterCheckComes = hasStarted && !use.addedBy;
    if (!use.advice || noLaterCheckComes || found.providersFor([applied]).providers.every(isConstructed)) {
      found.check(applied);
    }
    if (!use.advice || !hasStarted) return;
    warnings.checkClass(declared.usesOn(owner, holder));
    if (!resolveAdvice(use.advice)?.required || !isClassSide(holder)) return;
    // Later, because a subclass for which the holder is an alias is yet to get its copy of the use.
    queueMicrotask(() => {
      const heirs = owners.runningClasses().filter(({ subject }) => isOrInherits(subject, holder));
      for (const heir of heirs) warnings.checkClass(declared.usesOn(heir.owner, heir.subject));
    });
  }
}
