import type { Observable } from 'rxjs';
import type { AdviceDecorator, ReturnOfMember } from '../../core.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import type { DecoratorArguments, TypedOptions, Unknown } from '../../decorators/typed-options.js';
import { CallLock } from './call-lock.js';
import type { ExclusiveOptions } from './exclusive-options.js';

/** `'skip'`, if the method may give `undefined`. */
type Skip<Member> = undefined extends ValueOf<ReturnOfMember<Member>> ? 'skip' : never;
type ValueOf<Returned> = Returned extends PromiseLike<infer Value> | Observable<infer Value>
  ? Value
  : Returned;

/** Lets one call at a time run for each key: in this app or, with a `LockStore`, in all that share the store. */
export const Exclusive: <Member = Unknown, Holder = Unknown>(
  ...args: DecoratorArguments<
    ExclusiveOptions,
    Member,
    Holder,
    TypedOptions<Omit<ExclusiveOptions, 'whenBusy'>, Member, Holder> & {
      /** If the lock is taken: `'wait'` (the default), `'fail'`, or `'skip'` on a method that may give `undefined`. */
      whenBusy?: 'wait' | 'fail' | Skip<Member>;
    }
  >
) => AdviceDecorator<Member, Holder> = builtIn('Exclusive', CallLock);
