import { RouterResponseController } from '@nestjs/core/router/router-response-controller.js';
import { catchError, isObservable, throwError } from 'rxjs';
import type { Method } from '../reflect/objects.js';

let isPatched = false;

/**
 * Replaces the errors of `@Sse` streams in every app. Once a stream has begun, Nest asks no filter, and sends the error's
 * message as an event. An interceptor would not do: on older versions of Nest it changes a route's status to 200.
 */
export function mapEventStreamErrors(map: (error: unknown) => unknown): void {
  const prototype = RouterResponseController.prototype as { sse?: unknown };
  const sse = prototype.sse as Method | undefined;
  if (isPatched || !sse) return;
  isPatched = true;
  const withMappedErrors = (stream: unknown): unknown =>
    isObservable(stream) ? stream.pipe(catchError((error) => throwError(() => map(error)))) : stream;
  prototype.sse = function (this: unknown, result: unknown, ...rest: unknown[]): unknown {
    const mapped = result instanceof Promise ? result.then(withMappedErrors) : withMappedErrors(result);
    return sse.call(this, mapped, ...rest);
  };
}
