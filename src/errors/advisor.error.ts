/** The base of the errors that the library raises about advice. */
export class AdvisorError extends Error {
  override name = 'AdvisorError';
}

/** Advice is missing, ambiguous, not yet constructed, or required on an object that did not come from Nest. */
export class AdviceResolutionError extends AdvisorError {
  override name = 'AdviceResolutionError';
}

/** A declaration cannot work: no method named, a property, bad options, or waiting on a synchronous method. */
export class AdviceUsageError extends AdvisorError {
  override name = 'AdviceUsageError';
}

/** A method that was named is not there. The message suggests the nearest name. */
export class NonExistingMethodError extends AdvisorError {
  override name = 'NonExistingMethodError';
}
