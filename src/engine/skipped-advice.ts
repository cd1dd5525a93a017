import { classNameOf, classOf } from '../reflect/objects.js';
import type { MethodLocation } from './signature.js';
import { stackFrames } from '../reflect/origin.js';

/** The classes that have had the warning. `isFirstTime` does not fit, since `needsWarning` asks without warning. */
const warnedClasses = new WeakSet<object>();
let hasAppStarted = false;

export function noteAppStarted(): void {
  hasAppStarted = true;
}

/** Why a call has no advice, and how to fix it. @param subject missing if the call has no receiver */
export function whyUnadvised(subject: object | undefined, { holder, key }: MethodLocation): string {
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
  const cause =
    typeof subject === 'function'
      ? 'It is static, and no open app has its class'
      : 'The object was made with new, and not by Nest';
  return `${cause}, or its app has closed or lacks AdvisorModule.forRoot(). Make it a provider and inject it, or ${listIt}.`;
}

export function isInConstructorOf(subject: object): boolean {
  return stackFrames(isInConstructorOf, 30).some(
    (frame) => frame.isConstructor() && frame.getFunctionName() === classNameOf(subject),
  );
}

/** Whether the subject's class has not had the warning about skipped advice yet. */
export function needsWarning(subject: object): boolean {
  return !warnedClasses.has(classOf(subject));
}

/** Warns once for each class, and never under a test runner, where `new Service(mock)` is on purpose. */
export function warnOfSkippedAdvice(
  adviceName: string,
  subject: object | undefined,
  location: MethodLocation,
): void {
  if (isUnderTestRunner()) return;
  const type = classOf(subject ?? location.holder);
  warnedClasses.add(type);
  process.emitWarning(
    `${classNameOf(type)}#${String(location.key)} ran without its advice ${adviceName}. ${whyUnadvised(subject, location)}`,
    { code: 'ADVISOR_ADVICE_SKIPPED' },
  );
}

function isUnderTestRunner(): boolean {
  const { JEST_WORKER_ID, VITEST, NODE_TEST_CONTEXT } = process.env;
  const isRunner = /[\\/](_?mocha|jasmine|ava)([\\/]|(\.[cm]?js)?$)/.test(process.argv[1] ?? '');
  return Boolean(JEST_WORKER_ID ?? VITEST ?? NODE_TEST_CONTEXT) || isRunner;
}
