import type { Observable } from 'rxjs';
import { getOrAdd } from '../reflect/objects.js';
import { logIfIgnored } from './ignored-rejections.js';
import { bypassWarnings } from './map-result.js';
import { withObservableMembers } from './observables.js';
import type { PromiseSource } from './promise-calls.js';
import { membersOf, USUAL_MEMBERS, withPromiseMembers, type PromiseMembers } from './promise-members.js';
import { kindOf } from './result-kind.js';

/** A call whose advice has run the method, or may yet do so. */
export interface AdvisedCall extends Omit<PromiseSource, 'latest' | 'whenRun' | 'bypassed'> {
  /** An object that is the same for all calls of the method, to serve as a key. */
  readonly method: object;
  /** What the method returned last. */
  lastResult(): unknown;
  /** Calls the listener when the method has returned. */
  onResult(listener: () => void): void;
  readonly bypassed: (member: string) => void;
  fullName(): string;
}

/**
 * By method: the members of the last promise that it returned. A call whose method has not run yet, as in a queue, is
 * assumed to get a promise with the same members.
 */
const lastMembers = new WeakMap<object, { members?: PromiseMembers }>();

/**
 * Makes what an advice returned work like the method's own result. It gets that result's extra members, such as
 * `cancel`, and a rejection that the caller ignores is logged instead of ending the process.
 */
export function finishResult<Call extends { readonly lastResult: unknown }>(
  returned: unknown,
  call: Call,
  describe: (call: Call) => AdvisedCall,
): unknown {
  const methodResult = call.lastResult;
  const kind = kindOf(returned);
  if (kind === 'observable' && kindOf(methodResult) === 'observable') {
    return withObservableMembers(methodResult as Observable<unknown>, returned as Observable<unknown>);
  }
  const isMapped = bypassWarnings.has(returned as object);
  if (isMapped) bypassWarnings.set(returned as object, describe(call).bypassed);
  // Any other promise with members of its own is one that the advice chose to give.
  return kind === 'promise' && (isMapped || !membersOf(returned as object))
    ? finishPromise(returned as Promise<unknown>, describe(call))
    : returned;
}

function finishPromise(returned: Promise<unknown>, call: AdvisedCall): Promise<unknown> {
  const latest = (): object | undefined => {
    const result = call.lastResult();
    return kindOf(result) === 'promise' ? (result as object) : undefined;
  };
  const seen = getOrAdd(lastMembers, call.method, () => ({ members: USUAL_MEMBERS }));
  const waiting: ((promise: object) => void)[] = [];
  const noteRun = (): void => {
    const promise = latest();
    seen.members = promise && membersOf(promise);
    if (promise) for (const listener of waiting.splice(0)) listener(promise);
  };
  if (call.lastResult() === undefined) call.onResult(noteRun);
  else noteRun();

  // A new promise, since the advice may give the same one to several callers.
  const forCaller = returned.then();
  if (seen.members) {
    const { cancel, supply, bypassed } = call;
    void withPromiseMembers(forCaller, seen.members, {
      get latest() {
        return latest();
      },
      whenRun: (listener) => waiting.push(listener),
      cancel,
      supply,
      bypassed,
    });
  }
  logIfIgnored(forCaller, forCaller, call.fullName);
  return forCaller;
}
