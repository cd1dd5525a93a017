import { Catch, Inject, Optional, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { throwError, type Observable } from 'rxjs';
import { CallbackError } from './callback.error.js';
import { answerSocket, errorForGraphql, rawResponseOf } from './client-replies.js';
import { INTERNAL_ERROR, logInFull, revealed } from './concealed-errors.js';

/**
 * Logs a `CallbackError` in full and answers with nothing but its id, over HTTP, GraphQL, microservices and
 * WebSockets. `AdvisorModule` registers it globally; a gateway needs `@UseFilters(CallbackErrorFilter)`.
 */
@Catch(CallbackError)
export class CallbackErrorFilter implements ExceptionFilter<CallbackError> {
  constructor(@Optional() @Inject(HttpAdapterHost) private readonly adapterHost?: HttpAdapterHost) {}

  catch(error: CallbackError, host: ArgumentsHost): Observable<never> | undefined {
    logInFull(revealed(error));
    const reply = { status: 'error', message: INTERNAL_ERROR, errorId: error.id };
    switch (host.getType<string>()) {
      case 'http':
        this.answerHttp(host, error.id);
        return undefined;
      case 'ws':
        answerSocket(host.switchToWs().getClient(), reply);
        return undefined;
      case 'rpc':
        return throwError(() => reply);
      default:
        throw errorForGraphql(error);
    }
  }

  private answerHttp(host: ArgumentsHost, errorId: string): void {
    const body = { statusCode: 500, message: INTERNAL_ERROR, errorId };
    const adapter = this.adapterHost?.httpAdapter;
    const raw = rawResponseOf(host);
    if (raw.headersSent) raw.end();
    else if (adapter) adapter.reply(host.switchToHttp().getResponse(), body, 500);
    else raw.writeHead(500, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  }
}
