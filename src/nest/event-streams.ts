import * as responses from '@nestjs/core/router/router-response-controller.js';
import { catchError, isObservable, throwError } from 'rxjs';
import type { Method } from '../reflect/objects.js';
import { warnUnless } from './unsupported.js';

let isPatched = false;

/**
 * Replaces the errors of `@Sse` streams in every app. Once a stream has begun, Nest asks no filter, and sends the error's
 * message as an event. An interceptor would not do: on older versions of Nest it changes a route's status to 200.
 * @param app any object of the app, to warn once if that cannot be done
 */
export function mapEventStreamErrors(app: object, map: (error: unknown) => unknown): void {
  // Not imported by name, which would stop the process on a Nest that has renamed the class.
  const { RouterResponseController } = responses as Partial<typeof responses>;
  const prototype = (RouterResponseController?.prototype ?? {}) as { sse?: Method };
  const { sse } = prototype;
  warnUnless(
    typeof sse === 'function',
    app,
    'the router sends event streams with "sse"',
    'the client of an @Sse route may see the message of a timeout or a refused call',
  );
  if (isPatched || !sse) return;
  isPatched = true;
  const withMappedErrors = (stream: unknown): unknown =>
    isObservable(stream) ? stream.pipe(catchError((error) => throwError(() => map(error)))) : stream;
  // The stream is known by its kind, and not by its place among the arguments.
  prototype.sse = function (this: unknown, ...args: unknown[]): unknown {
    const mapped = args.map((arg) =>
      arg instanceof Promise ? arg.then(withMappedErrors) : withMappedErrors(arg),
    );
    return sse.apply(this, mapped);
  };
}
