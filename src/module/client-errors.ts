import type { ExternalContextCreator, HttpAdapterHost } from '@nestjs/core';
import { canClientHear, errorForGraphql } from '../errors/client-replies.js';
import {
  concealed,
  isLibraryError,
  isLibraryErrorClass,
  logInFull,
  revealed,
} from '../errors/concealed-errors.js';
import { UnavailableErrorFilter } from '../errors/unavailable-error.filter.js';
import { UnavailableError } from '../errors/unavailable.error.js';
import { mapEventStreamErrors } from '../nest/event-streams.js';
import { checkHandlers } from '../nest/handler-check.js';
import type { HandlerProbe } from '../nest/handler-probe.js';
import { addLastFilter, mapResolverErrors, type BeforeFilter } from '../nest/last-filter.js';

/**
 * Keeps the names in the library's errors from clients, whoever writes the reply, and logs an error that no client hears.
 * @param hasFilter gives the `filter` option. Without the filter, errors that have no status are left to the app.
 */
export async function guardClientErrors(
  creator: ExternalContextCreator,
  adapterHost: HttpAdapterHost,
  probe: HandlerProbe,
  hasFilter: () => boolean,
): Promise<void> {
  const isGuarded = (error: unknown): error is Error =>
    error instanceof UnavailableError || (isLibraryError(error) && hasFilter());

  const beforeFilter: BeforeFilter = (thrown, host, { caught, isEventHandler }) => {
    const error = revealed(thrown);
    if (!isGuarded(error)) return error;
    if (isEventHandler || !canClientHear(host)) logInFull(error);
    return caught.some(isLibraryErrorClass) ? error : concealed(error);
  };

  if (await checkHandlers(creator, probe)) {
    addLastFilter(creator, new UnavailableErrorFilter(adapterHost), beforeFilter);
  }
  mapResolverErrors(creator, (error) => (isGuarded(error) ? errorForGraphql(error) : error));
  mapEventStreamErrors(creator, concealed);
}
