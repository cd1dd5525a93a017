import { Catch, Inject, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { BaseExceptionFilter, HttpAdapterHost } from '@nestjs/core';
import { STATUS_CODES } from 'node:http';
import { throwError, type Observable } from 'rxjs';
import { answerSocket, errorForGraphql, rawResponseOf, retryHintOf } from './client-replies.js';
import { UnavailableError } from './unavailable.error.js';

/** ABORTED, RESOURCE_EXHAUSTED, UNAVAILABLE and DEADLINE_EXCEEDED. */
const GRPC_CODE_BY_STATUS: Readonly<Record<number, number>> = { 409: 10, 429: 8, 503: 14, 504: 4 };

/** Gives a client the status of an `UnavailableError` in the terms of its transport, and nothing of the message. */
@Catch(UnavailableError)
export class UnavailableErrorFilter implements ExceptionFilter<UnavailableError> {
  constructor(@Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost) {}

  catch(error: UnavailableError, host: ArgumentsHost): Observable<never> | undefined {
    const statusCode = error.getStatus();
    const reply = { status: 'error', statusCode, message: STATUS_CODES[statusCode], ...retryHintOf(error) };
    switch (host.getType<string>()) {
      case 'http':
        this.answerHttp(error, host);
        return undefined;
      case 'ws':
        answerSocket(host.switchToWs().getClient(), reply);
        return undefined;
      case 'rpc':
        // gRPC reads `code` and `message`. The other transports send the whole object.
        return throwError(() => ({ ...reply, code: GRPC_CODE_BY_STATUS[statusCode] }));
      case 'graphql':
        throw errorForGraphql(error);
      default:
        throw error;
    }
  }

  /** Nest's own answer, with the header that an `HttpException` has no way to set. */
  private answerHttp(error: UnavailableError, host: ArgumentsHost): void {
    const { retryAfterSeconds } = retryHintOf(error);
    const raw = rawResponseOf(host);
    if (retryAfterSeconds !== undefined && !raw.headersSent) raw.setHeader('Retry-After', retryAfterSeconds);
    new BaseExceptionFilter(this.adapterHost.httpAdapter).catch(error, host);
  }
}
