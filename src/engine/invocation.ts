import { AdviceUsageError } from '../errors/advisor.error.js';
import type { AroundCall } from './advice.js';
import type { Link } from './layer.js';

/** The `call` that hooks get. One is made per advice and call, so all that does not vary stays on the link. */
export class Invocation implements AroundCall {
  // Assigned, not initialised as class fields: that keeps the constructor small enough to be inlined.
  declare readonly link: Link;
  declare readonly receiver: unknown;
  declare readonly args: readonly unknown[];
  /** The invocation of the next advice out whose after-hooks run together with this one's. */
  declare readonly outer: Invocation | undefined;
  declare state: unknown;
  /** What `proceed` threw, which tells the method's own throw from that of the `around`. */
  declare thrownInside?: { error: unknown };

  constructor(link: Link, receiver: unknown, args: readonly unknown[], outer: Invocation | undefined) {
    this.link = link;
    this.receiver = receiver;
    this.args = args;
    this.outer = outer;
    this.state = undefined;
  }

  get target(): object {
    return this.link.method.detachedFrom ?? (this.receiver as object);
  }

  get className(): string {
    return this.link.method.className;
  }

  get methodName(): string {
    return this.link.method.methodName;
  }

  get providerName(): string {
    return this.link.method.providerName();
  }

  get options(): unknown {
    return this.link.options;
  }

  get prepared(): unknown {
    return this.link.prepared;
  }

  get injected(): readonly unknown[] {
    return this.link.injected;
  }

  metadata<Value>(key: unknown): Value | undefined {
    return this.link.method.metadata(key) as Value | undefined;
  }

  proceed(args?: readonly unknown[]): unknown {
    // There is no `this` if the hook took `proceed` off the call.
    if (this === undefined || (args !== undefined && !Array.isArray(args))) throw misusedProceed(this);
    const { next } = this.link;
    if (next === undefined) throw misusedProceed(this);
    try {
      return next(this.receiver, args ?? this.args);
    } catch (error) {
      this.thrownInside = { error };
      throw error;
    }
  }
}

export function placeOf({ link }: Invocation): string {
  return `${link.writtenName} on ${link.method.className}#${link.method.methodName}`;
}

function misusedProceed(call: Invocation | undefined): AdviceUsageError {
  return new AdviceUsageError(
    `${call ? placeOf(call) : 'An advice'} misused proceed. Call it from an around hook, on the call object, ` +
      'with nothing or one array: call.proceed() or call.proceed([a, b]).',
  );
}
