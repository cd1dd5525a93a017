import type { ExecutionContext, Type } from '@nestjs/common';
import { AdviceUsageError, type Call, type Site } from '../../core.js';
import { fullNameOf } from '../../options/method-checks.js';

/** What an interceptor is shown of a method call. There is no request behind it. */
export class MethodContext implements ExecutionContext {
  readonly args: unknown[];

  constructor(
    private readonly call: Call<Type>,
    private readonly site: Site,
  ) {
    this.args = [...call.args];
  }

  getClass<Instance>(): Type<Instance> {
    return this.site.class as Type<Instance>;
  }

  getHandler(): Site['handler'] {
    return this.site.handler;
  }

  getArgs<Args extends unknown[]>(): Args {
    return this.args as Args;
  }

  getArgByIndex<Arg>(index: number): Arg {
    return this.args[index] as Arg;
  }

  getType<Name extends string>(): Name {
    return 'method' as Name;
  }

  switchToHttp(): never {
    return this.refuse('an HTTP request');
  }

  switchToRpc(): never {
    return this.refuse('a microservice message');
  }

  switchToWs(): never {
    return this.refuse('a WebSocket message');
  }

  private refuse(wanted: string): never {
    throw new AdviceUsageError(
      `${this.call.options.name} on ${fullNameOf(this.call)} asks for ${wanted}, and a method call has none. ` +
        'Put it on a handler with @UseInterceptors instead.',
    );
  }
}
