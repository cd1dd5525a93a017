// The public API without the module and the built-in advice, which are made from it.
export { Advise, createAdvisor } from './declare/advise.decorator.js';
export { After, AfterFinally, AfterThrowing, Around, Before } from './declare/callback.decorators.js';
export type { AroundCallbackCall, CallbackCall, CallbackHandle } from './declare/callback.types.js';
export type { Placement } from './declare/placement.js';
export { combineAdvisors } from './declare/combine-advisors.js';
export { optionsFrom } from './declare/options-from.js';
// With `declaration: true`, a file that exports what these functions return has to be able to name its type.
export type { OptionsFrom } from './declare/options-from.js';
export type { AdviceDecorator, DecoratorFactory } from './declare/typed-options.js';
export { SkipAdvice } from './declare/skip-advice.decorator.js';
export {
  AdviceResolutionError,
  AdviceUsageError,
  AdvisorError,
  NonExistingMethodError,
} from './errors/advisor.error.js';
export { CallbackErrorFilter } from './errors/callback-error.filter.js';
export { CallbackError } from './errors/callback.error.js';
export type { Advice, AroundCall, Call, Site } from './invoke/advice.js';
