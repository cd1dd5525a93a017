import { Catch, Inject, Optional, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import type { ServerResponse } from 'node:http';
import { throwError, type Observable } from 'rxjs';
import { CallbackError } from './callback.error.js';
import { answerSocket, graphqlError, INTERNAL_ERROR } from './client-replies.js';
import { logInFull, revealed } from './concealed-errors.js';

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
        this.answerHttp(host.switchToHttp().getResponse(), error.id);
        return undefined;
      case 'ws':
        answerSocket(host.switchToWs().getClient(), reply);
        return undefined;
      case 'rpc':
        return throwError(() => reply);
      default:
        throw graphqlError(INTERNAL_ERROR, { code: 'INTERNAL_SERVER_ERROR', errorId: error.id });
    }
  }

  private answerHttp(response: ServerResponse & { raw?: ServerResponse }, errorId: string): void {
    const body = { statusCode: 500, message: INTERNAL_ERROR, errorId };
    const adapter = this.adapterHost?.httpAdapter;
    const raw = response.raw ?? response;
    if (raw.headersSent) raw.end();
    else if (adapter) adapter.reply(response, body, 500);
    else raw.writeHead(500, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  }
}
