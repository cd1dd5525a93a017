import { AdvisorError } from '../errors/advisor.error.js';
import { warnOnce } from '../logging/say-once.js';

/** Something that advice relies on does not hold on this version of Nest. */
export class UnsupportedNestError extends AdvisorError {
  /**
   * @param assumption what was found not to hold, as a sentence
   * @param canDegrade false if not even the app's providers can be listed
   */
  constructor(
    readonly assumption: string,
    cause?: unknown,
    canDegrade = true,
  ) {
    const otherWay = canDegrade
      ? "To start with advice on singletons only, give AdvisorModule the option onUnsupportedNest: 'degrade'."
      : 'The option onUnsupportedNest cannot help, since the providers of this Nest cannot be listed.';
    super(
      `Advice would be skipped, because this version of Nest is not supported. nestjs-advisor expects that ${assumption}. ` +
        `Upgrade nestjs-advisor, or go back to the version of @nestjs/core that you had. ${otherWay}`,
      { cause },
    );
  }
}

/** For what a test of Nest has thrown. An error of the library's own says more, and is kept. */
export function asUnsupported(error: unknown): AdvisorError {
  return error instanceof AdvisorError
    ? error
    : new UnsupportedNestError('its container can be used as before', error);
}

export function assume(isTrue: boolean | undefined, assumption: string): void {
  if (!isTrue) throw new UnsupportedNestError(assumption);
}

/**
 * For an assumption that is not worth a failed bootstrap.
 * @param app any object of the app, which is warned once
 * @param consequence what goes wrong, as a sentence
 */
export function warnUnless(isTrue: boolean, app: object, assumption: string, consequence: string): void {
  if (isTrue) return;
  warnOnce(
    app,
    `On this version of Nest, ${consequence}. nestjs-advisor expects that ${assumption}. Upgrade nestjs-advisor.`,
  );
}
