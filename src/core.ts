// The public API without the module and the built-in advice, which are made from it.
export { ContextVariable } from './context/context-variable.js';
export { currentSignal, withoutSignal } from './context/signal.js';
export { Advise, createAdvisor } from './decorators/advise.decorator.js';
export { After, AfterFinally, AfterThrowing, Around, Before } from './decorators/callback.decorators.js';
export type { AroundCallbackCall, CallbackCall, CallbackHandle } from './decorators/callback.types.js';
export type { Placement } from './decorators/placement.js';
export { combineAdvisors } from './decorators/combine-advisors.js';
export { optionsFrom } from './decorators/options-from.js';
export { SkipAdvice } from './decorators/skip-advice.decorator.js';
export {
  AdviceResolutionError,
  AdviceUsageError,
  AdvisorError,
  NonExistingMethodError,
} from './errors/advisor.error.js';
export { CallbackErrorFilter } from './errors/callback-error.filter.js';
export { CallbackError } from './errors/callback.error.js';
export type { Advice, AroundCall, Call, RunCall, RunOptions, RunTracker, Site } from './engine/advice.js';
export type { AdviceEvent } from './events/advice-event.js';
export type * from './inferred-types.js';
export { mapResult } from './results/map-result.js';
export { afterCommit, currentTransaction, outsideTransaction } from './transactions/in-force.js';
export type { FollowedTransaction, TransactionEnd } from './transactions/transaction.js';
