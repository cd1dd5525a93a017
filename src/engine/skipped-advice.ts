import { AdviceResolutionError } from '../errors/advisor.error.js';
import { classNameOf, classOf, isOrInherits, parentOf } from '../reflect/objects.js';
import { stackFrames } from '../reflect/origin.js';
import type { AppStatus } from './ownership.js';
import type { MethodLocation } from './signature.js';
import { resolveAdvice, writtenNameOf, type AdviceUse } from './use.js';

/**
 * Whether the pointcuts that installed a wrapper are still in force. The wrapper outlasts a closed app and a failed
 * lazy load.
 */
export interface PlanStatus {
  readonly app: AppStatus;
  isCurrent: boolean;
}

/** What a wrapper knows of its method's advice without asking an owner. */
export interface WrittenAdvice {
  readonly location: MethodLocation;
  readonly declared: readonly AdviceUse[];
  /** Class decorators that covered the method when they ran, each with its class's prototype. */
  readonly classWide: { readonly use: AdviceUse; readonly prototype: object }[];
  /** By prototype: an advice that a pointcut has on the method, to name in the warning. */
  pointcutAdvice: WeakMap<object, { readonly name: string; readonly status: PlanStatus }> | undefined;
}

/** The classes that have had the warning. */
const warnedClasses = new WeakSet<object>();
let hasAppStarted = false;
let limitsOfLatestApp: string | undefined;

/** @param limits where the app has no advice, if its version of Nest is not supported */
export function noteAppStarted(limits: string | undefined): void {
  hasAppStarted = true;
  limitsOfLatestApp = limits;
}

/**
 * For a call on an object that has no owner, whose advice cannot run. Throws if the advice is required. Otherwise it
 * warns once for each class, and never under a test runner, where `new Service(mock)` is on purpose.
 * @param subject missing if the call has no receiver
 */
export function reportSkippedAdvice(wrapper: WrittenAdvice, subject: object | undefined): void {
  const { location } = wrapper;
  const classWide = wrapper.classWide.filter(
    ({ prototype }) => prototype === location.holder || isOrInherits(subject, prototype),
  );
  const uses = [...wrapper.declared, ...classWide.map(({ use }) => use)];
  const type = classOf(subject ?? location.holder);
  const required = uses.find((use) => resolveAdvice(use.advice)?.required);
  if (required) {
    throw new AdviceResolutionError(
      `${writtenNameOf(required)} is required on ${classNameOf(type)}#${String(location.key)}, and cannot run. ${whyUnadvised(subject, location)}`,
    );
  }
  if (warnedClasses.has(type)) return;
  const skipped = uses[0] ? writtenNameOf(uses[0]) : subject && pointcutSkippedOn(subject, wrapper);
  if (skipped) warnOfSkippedAdvice(skipped, subject, location);
}

export function warnOfSkippedAdvice(
  name: string,
  subject: object | undefined,
  location: MethodLocation,
): void {
  const type = classOf(subject ?? location.holder);
  if (warnedClasses.has(type) || isUnderTestRunner()) return;
  warnedClasses.add(type);
  process.emitWarning(
    `${classNameOf(type)}#${String(location.key)} ran without its advice ${name}. ${whyUnadvised(subject, location)}`,
    { code: 'ADVISOR_ADVICE_SKIPPED' },
  );
}

/** For a class that another warning has named. */
export function noteWarned(subject: object): void {
  warnedClasses.add(classOf(subject));
}

/**
 * The pointcut advice to warn of. A call from a constructor is let off: pointcuts also match classes that the user
 * cannot change.
 */
function pointcutSkippedOn(subject: object, { pointcutAdvice }: WrittenAdvice): string | undefined {
  const prototype = parentOf(subject) ?? subject;
  const advice = pointcutAdvice?.get(prototype);
  if (!advice?.status.isCurrent || advice.status.app.isClosed) return undefined;
  if (!isInConstructorOf(subject)) return advice.name;
  pointcutAdvice!.delete(prototype);
  return undefined;
}

/** Why a call has no advice, and how to fix it. */
function whyUnadvised(subject: object | undefined, { holder, key }: MethodLocation): string {
  const className = classNameOf(subject ?? holder);
  const listIt = `list ${className} in the "classes" option of AdvisorModule`;
  if (!subject) {
    return `It was called with no receiver, so it has no "this". Write object.${String(key)}(…), or bind the method.`;
  }
  if (isInConstructorOf(subject)) {
    return `It was called from the constructor, before Nest has the object. Call it from onModuleInit, or ${listIt}.`;
  }
  if (!hasAppStarted) {
    return `No app with AdvisorModule has started. Import AdvisorModule.forRoot(), and if you call new yourself, ${listIt}.`;
  }
  if (limitsOfLatestApp) return `This version of Nest is not supported. ${limitsOfLatestApp}`;
  const cause =
    typeof subject === 'function'
      ? 'It is static, and no open app has its class'
      : 'The object was made with new, and not by Nest';
  return `${cause}, or its app has closed or lacks AdvisorModule.forRoot(). Make it a provider and inject it, or ${listIt}.`;
}

function isInConstructorOf(subject: object): boolean {
  return stackFrames(isInConstructorOf, 30).some(
    (frame) => frame.isConstructor() && frame.getFunctionName() === classNameOf(subject),
  );
}

function isUnderTestRunner(): boolean {
  const { JEST_WORKER_ID, VITEST, NODE_TEST_CONTEXT } = process.env;
  const isRunner = /[\\/](_?mocha|jasmine|ava)([\\/]|(\.[cm]?js)?$)/.test(process.argv[1] ?? '');
  return Boolean(JEST_WORKER_ID ?? VITEST ?? NODE_TEST_CONTEXT) || isRunner;
}
