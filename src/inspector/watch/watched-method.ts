import type { Call, Site } from '../../core.js';
import { LINE_LIMITS, Redaction } from '../../redaction/redaction.js';
import { getOrAdd } from '../../reflect/objects.js';
import { strictestOf, type MaskingSetting, type MaskingSettings } from '../masking-settings.js';

/** How the calls of one method are masked. */
interface MethodMasking {
  readonly redaction: Redaction;
  /** Whether the method has a `Loggable` or an `Auditable`. */
  readonly hasOwnSettings: boolean;
}

/** Of the arguments that a `Redaction` with its default limits copies. */
const EVERY_POSITION = Array.from({ length: LINE_LIMITS.items }, (_, position) => position);

/** One method under one watch. Its masking is worked out at its first call, since most watched methods are never called. */
export class WatchedMethod {
  /** Two providers of one class may get different pointcuts. */
  private readonly byProvider = new Map<string, MethodMasking>();

  constructor(
    private readonly site: Site,
    private readonly settings: MaskingSettings,
    private readonly appSettings: readonly MaskingSetting[],
  ) {}

  maskingOf({ providerName, target }: Call): MethodMasking {
    return getOrAdd(this.byProvider, providerName, () => {
      const own = this.settings.ofMethod(target, this.site.methodName);
      const options = strictestOf([...own, ...this.appSettings]);
      if (own.some(({ args }) => args === false)) options.redactArgs = EVERY_POSITION;
      return { redaction: new Redaction({ ...this.site, options }), hasOwnSettings: own.length > 0 };
    });
  }
}
