import { Catch, Inject, UseFilters, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { CallbackErrorFilter } from './callback-error.filter.js';
import { CallbackError } from './callback.error.js';

/** In the `@Catch` of a global filter of the library, this lets a filter of the app's that names the error answer instead. */
export class GivesWay {}

/** Applies `CallbackErrorFilter` to the whole app. Nest's `overrideFilter` replaces only what a `@UseFilters` lists. */
@UseFilters(CallbackErrorFilter)
@Catch(CallbackError, GivesWay)
export class GlobalFilter implements ExceptionFilter<CallbackError> {
  constructor(@Inject(ModuleRef) private readonly moduleRef: ModuleRef) {}

  catch(error: CallbackError, host: ArgumentsHost): unknown {
    return this.moduleRef.get(CallbackErrorFilter).catch(error, host);
  }
}
