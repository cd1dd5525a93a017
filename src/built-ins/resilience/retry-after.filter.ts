import { Catch, Inject, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { BaseExceptionFilter, HttpAdapterHost } from '@nestjs/core';
import type { ServerResponse } from 'node:http';
import { throwError, type Observable } from 'rxjs';
import { CircuitOpenError } from './rejections.js';

/** An `HttpException` has no way to set a header by itself. */
@Catch(CircuitOpenError)
export class RetryAfterFilter implements ExceptionFilter<CircuitOpenError> {
  constructor(@Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost) {}

  catch(error: CircuitOpenError, host: ArgumentsHost): Observable<never> | undefined {
    const { retryAfterSeconds } = error;
    const message = 'Service Unavailable';
    if (host.getType() === 'rpc') return throwError(() => ({ status: 'error', message, retryAfterSeconds }));
    if (host.getType() !== 'http') throw error;
    const adapter = this.adapterHost.httpAdapter;
    const response = host.switchToHttp().getResponse<ServerResponse & { raw?: ServerResponse }>();
    const raw = response.raw ?? response;
    if (retryAfterSeconds !== undefined && !raw.headersSent) raw.setHeader('Retry-After', retryAfterSeconds);
    new BaseExceptionFilter(adapter).catch(error, host);
    return undefined;
  }
}
