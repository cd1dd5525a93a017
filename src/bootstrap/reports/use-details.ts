import type { Site } from '../../engine/advice.js';
import type { Use } from '../../engine/use.js';
import { MaskedCall } from '../../redaction/masked-call.js';
import { Redaction } from '../../redaction/redaction.js';
import type { Json } from '../../redaction/values/show-copy.js';
import { SourceFiles } from '../../reflect/guesses/source-files.js';
import { getOrAdd } from '../../reflect/objects.js';
import type { AppliedUse } from '../owners/app-owner.js';

/** What `describe` adds to each advice with `details: true`. */
export interface AdviceDetails {
  /** The decorator's name, without the `@`. Missing if no decorator put the advice there, or its name is unknown. */
  decorator?: string;
  /** The file and line where the decorator, the pointcut or the callback was given, as `file:line`. */
  definedAt: string;
  /** A copy of the options, over the defaults of `AdvisorModule`. Secrets are masked, and it is safe to stringify. */
  options: Json;
}

const LIMITS = { depth: 6, items: 50, stringLength: 300, total: 4000 };
/** Options belong to no call, so there is no method or parameter whose name could make them secret. */
const NO_METHOD = { className: '', methodName: '', options: {}, parameterNames: [], handler: () => {} };

/** Works out the details of uses for one call of `describe`. A use that is on many methods is looked at once. */
export class UseDetails {
  private readonly redaction = new Redaction(NO_METHOD as unknown as Site<object>, LIMITS);
  /** By module too, since `optionsFrom` may read another provider in each. */
  private readonly byUse = new Map<Use, Map<object, AdviceDetails>>();
  private readonly sources = new SourceFiles();

  of(applied: AppliedUse): AdviceDetails {
    const { use, owner } = applied;
    const byModule = getOrAdd(this.byUse, use, () => new Map());
    return getOrAdd(byModule, owner.module, () => {
      const masked = new MaskedCall(this.redaction, []);
      return {
        ...this.declarationOf(use),
        options: masked.toJson(masked.copy(owner.app.found.optionsOf(applied))),
      };
    });
  }

  private declarationOf({ decoration, decoratorName, origin }: Use): Omit<AdviceDetails, 'options'> {
    if (!decoration) return { definedAt: origin.toString() };
    const { decorated, createdAt, combination } = decoration;
    const constant = combination && !combination.factory && this.sources.constantAt(combination.origin);
    // The options of a combination in a constant are written there, and not where the constant is used.
    if (constant) return { decorator: constant, definedAt: origin.toString() };
    const decorator =
      combination?.factory?.name ?? (decoratorName || (createdAt && this.sources.constantAt(createdAt)));
    if (!decorator) return { definedAt: origin.toString() };
    return {
      decorator,
      definedAt: this.sources.locate(combination?.factory?.calledAt ?? origin, decorator, decorated),
    };
  }
}
