import { Catch, Inject, UseFilters, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { GivesWay } from '../nest/last-filter.js';
import { CallbackErrorFilter } from './callback-error.filter.js';
import { CallbackError } from './callback.error.js';

/** Applies `CallbackErrorFilter` to the whole app. Nest's `overrideFilter` replaces only what a `@UseFilters` lists. */
@UseFilters(CallbackErrorFilter)
@Catch(CallbackError, GivesWay)
export class GlobalFilter implements ExceptionFilter<CallbackError> {
  constructor(@Inject(ModuleRef) private readonly moduleRef: ModuleRef) {}

  catch(error: CallbackError, host: ArgumentsHost): unknown {
    return this.moduleRef.get(CallbackErrorFilter).catch(error, host);
  }
}
