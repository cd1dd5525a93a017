import { Catch } from '@nestjs/common';
import { GivesWay } from '../../errors/global-filter.js';
import { UnavailableErrorFilter } from '../../errors/unavailable-error.filter.js';
import { CircuitOpenError } from './rejections.js';

/** A global filter, so that an open circuit keeps its `Retry-After` beside a catch-all filter in the root module. */
@Catch(CircuitOpenError, GivesWay)
export class RetryAfterFilter extends UnavailableErrorFilter {}
