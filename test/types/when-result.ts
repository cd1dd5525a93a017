// Never run, only type-checked. Each @ts-expect-error is a line that must not compile.
import { AdvisorModule, Retryable } from 'nestjs-advisor';
import { CircuitBreaker } from 'nestjs-advisor/resilience';
import type { Observable } from 'rxjs';

interface Reply {
  ok: boolean;
}
declare const anything: never;

export class Client {
  @Retryable({ whenResult: (reply) => !reply.ok, onRetry: (_error, _attempt, call) => call.args[0].length })
  @CircuitBreaker({ whenResult: (reply) => !reply.ok, failureRate: { above: 0.5, of: 10 } })
  promised(_id: string): Promise<Reply> {
    return anything;
  }

  @Retryable({ whenResult: (reply) => !reply.ok })
  @CircuitBreaker({ whenResult: (reply) => !reply.ok })
  streamed(): Observable<Reply> {
    return anything;
  }

  @Retryable({ whenResult: (reply) => !reply.ok })
  thenable(): PromiseLike<Reply> {
    return anything;
  }

  // @ts-expect-error a number has no `ok`
  @Retryable({ whenResult: (count) => count.ok })
  synchronous(): number {
    return 1;
  }
}

export const shared = Retryable({ whenResult: (reply: Reply) => !reply.ok });

AdvisorModule.forRoot({ classifyError: (error) => (error instanceof RangeError ? 'caller' : undefined) });
// @ts-expect-error there are two classes
AdvisorModule.forRoot({ classifyError: () => 'server' });
