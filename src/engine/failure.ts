import { TRANSACTION_WATCHES } from '../context/holds.js';
import { AdviceUsageError } from '../errors/advisor.error.js';
import { CallbackError, type Phase } from '../errors/callback.error.js';
import { isDeliberate, noteRefusalByHook } from '../errors/thrown.js';
import { builtInFactsOf, type BuiltInFacts } from '../errors/built-in-facts.js';
import { classOf } from '../reflect/objects.js';
import { type Call } from './advice.js';
import type { LayerCall } from './layer-call.js';
import type { Layer } from './layer.js';
import { nameOf } from './use.js';

/** Boxed, because anything can be thrown, `undefined` included. */
export interface Failure {
  readonly error: unknown;
}

const HOW_TO_PASS =
  ' If the error is meant for the caller, list its class in the "passErrors" of AdvisorModule, or throw it from an around hook.';

/**
 * Decides what a hook's throw means for the call: the failure to go on with, or nothing if it was only reported.
 * @param isFailing whether an earlier error is already on its way out
 */
export function hookFailure(
  call: LayerCall,
  phase: Phase,
  cause: unknown,
  isFailing = false,
): Failure | undefined {
  const { onFailure, reporter } = call.layer;
  const canPass = onFailure !== 'passive';
  if (canPass && isDeliberate(cause, reporter.passErrors)) {
    // In a call that is failing, the hook only puts the method's own error in other words.
    if (!isFailing) noteRefusalByHook(cause);
    return { error: cause };
  }
  const isThrown = onFailure === 'throw' && !isFailing;
  const error = report(call, phase, cause, isThrown, canPass);
  return isThrown ? { error } : undefined;
}

/** Reports a hook's failure that no caller is left to receive. */
export function reportLate(call: Call, phase: Phase, cause: unknown): void {
  report(call as LayerCall, phase, cause, false, false);
}

export function reportIfRejected(call: LayerCall, phase: Phase, pending: PromiseLike<unknown>): void {
  Promise.resolve(pending).catch((cause: unknown) => reportLate(call, phase, cause));
}

/** @param canPass whether `passErrors` could have taken the error to the caller */
function report(
  { layer }: LayerCall,
  phase: Phase,
  cause: unknown,
  isThrown: boolean,
  canPass: boolean,
): CallbackError {
  const { className, methodName } = layer.method;
  const definedAt = layer.use.origin.toString();
  const builtIn = builtInFactsOf(classOf(layer.advice));
  const error = new CallbackError(
    { cause, phase, className, methodName, adviceName: nameOf(layer.use), definedAt },
    builtIn
      ? { subject: layer.writtenName, fix: fixForBuiltIn(builtIn, isThrown) }
      : {
          subject: `The ${phase} hook of ${layer.writtenName}`,
          fix: fixFor(layer, phase, isThrown) + (canPass ? HOW_TO_PASS : ''),
        },
  );
  // A transaction in the app's `onCallbackError` is not the method's work.
  TRANSACTION_WATCHES.leave(() => layer.reporter.report(error, isThrown));
  return error;
}

function fixForBuiltIn({ callsInto }: BuiltInFacts, isThrown: boolean): string {
  return isThrown
    ? `Check ${callsInto}, or set callbackErrors: 'log' to let such calls go on.`
    : `The call was not affected. Check ${callsInto}.`;
}

function fixFor({ isRequired }: Layer, phase: Phase, isThrown: boolean): string {
  if (!isThrown) return 'The call was not affected.';
  // A guard that is told to log its errors would let every call through.
  if (phase === 'before') return 'Fix the hook: changing callbackErrors would let the call through.';
  return isRequired ? 'Fix the hook.' : "Fix the hook, or set callbackErrors: 'log' to let such calls go on.";
}

export function cannotWait(place: string, hook: 'before' | 'around'): AdviceUsageError {
  const kinds = hook === 'before' ? 'a Promise or an Observable' : 'a Promise';
  return new AdviceUsageError(
    `${place} has an asynchronous ${hook} hook, but the method is not known to return ${kinds}. ` +
      `Make the method async, declare its return type as ${kinds}, or make the hook synchronous. TypeScript records a ` +
      'return type only for a method that has a decorator.',
  );
}
