import type { NestModule } from './internals.js';
import type { UnsupportedNestError } from './unsupported.js';

/**
 * The time in which the self-test runs. Nest is making the app's providers meanwhile, through hooks that may turn out not
 * to work. The hooks that could then break the app ask for the trial.
 */
export interface Trial {
  /** Resolves at its end, with whether the self-test has passed. */
  readonly hasPassed: Promise<boolean>;
  /** What has to be undone at once if it fails. */
  readonly onFailure: (() => void)[];
  fail(error: UnsupportedNestError): void;
}

/** By container. A trial that has passed is removed. */
export const trials = new WeakMap<object, Trial>();

export function trialOf(module: NestModule | undefined): Trial | undefined {
  return module && trials.get(module.container);
}
