import type { Observable } from 'rxjs';
import { getOrAdd } from '../reflect/objects.js';
import { logIfIgnored } from './ignored-rejections.js';
import { withObservableMembers } from './observables.js';
import type { PromiseSource } from './promise-calls.js';
import { membersOf, USUAL_MEMBERS, withPromiseMembers, type Members } from './promise-members.js';
import { kindOf } from './result-kind.js';

/** A call whose advice has run the method, or may yet do so. */
export interface AdvisedCall extends Omit<PromiseSource, 'latest' | 'whenRun'> {
  /** Stands for the method, in all its calls. */
  readonly method: object;
  /** What the method returned last. */
  lastResult(): unknown;
  /** Calls the listener when the method has returned. */
  onResult(listener: () => void): void;
  fullName(): string;
}

/** A call that waits in a queue has no promise of its own yet, and is taken to get one like the last. */
const lastMembers = new WeakMap<object, { members?: Members }>();

/** Gives what advice returned all that the method's own result had: its methods, and a rejection that counts as handled. */
export function finishResult<Call extends { readonly lastResult: unknown }>(
  returned: unknown,
  call: Call,
  describe: (call: Call) => AdvisedCall,
): unknown {
  const ofMethod = call.lastResult;
  const kind = kindOf(returned);
  if (kind === 'observable' && kindOf(ofMethod) === 'observable') {
    return withObservableMembers(ofMethod as Observable<unknown>, returned as Observable<unknown>);
  }
  // A promise with members of its own is one that the advice chose to give.
  return kind === 'promise' && !membersOf(returned as object)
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
  const given = returned.then();
  if (seen.members) {
    const { cancel, supply, bypassed } = call;
    void withPromiseMembers(given, seen.members, {
      get latest() {
        return latest();
      },
      whenRun: (listener) => waiting.push(listener),
      cancel,
      supply,
      bypassed,
    });
  }
  logIfIgnored(given, given, call.fullName);
  return given;
}
