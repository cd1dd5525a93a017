import { AdvisorError } from '../errors/advisor.error.js';

/** @param assumption what was found not to hold, as a sentence */
export function unsupportedNest(assumption: string, cause?: unknown): AdvisorError {
  return new AdvisorError(
    `Advice would be skipped, because this version of Nest is not supported. nestjs-advisor expects that ${assumption}. ` +
      'Upgrade nestjs-advisor, or go back to the version of @nestjs/core that you had.',
    { cause },
  );
}
