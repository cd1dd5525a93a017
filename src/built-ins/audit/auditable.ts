import type { AdviceDecorator, MethodCall, ResultOfMember } from '../../core.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import type { DecoratorArguments, TypedOptions, Unknown } from '../../decorators/typed-options.js';
import { CallAuditor, type AuditableOptions } from './call-auditor.js';

/** The options, where `details` also gets the result with the method's own type. */
type TypedAuditableOptions<Member, Holder> = TypedOptions<
  Omit<AuditableOptions, 'details'>,
  Member,
  Holder
> & {
  details?(
    call: MethodCall<Member, Holder>,
    end: { result?: ResultOfMember<Member>; error?: unknown },
  ): unknown;
};

type AuditableFactory = <Member = Unknown, Holder = Unknown>(
  ...args: DecoratorArguments<AuditableOptions, Member, Holder, TypedAuditableOptions<Member, Holder>>
) => AdviceDecorator<Member, Holder>;

/** Writes one record for each call to the app's `AuditSink`: who did what, with which arguments, and how it ended. */
export const Auditable = builtIn(
  'Auditable',
  CallAuditor,
  undefined,
  'your AuditSink and the "actor" function',
) as AuditableFactory;
