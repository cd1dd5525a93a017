import { Catch, Injectable, UseFilters, type ExceptionFilter } from '@nestjs/common';

/** What the probe's own filter answers. */
export const OWN_ANSWER = Symbol("the answer of a handler's own filter");

@Catch()
class OwnFilter implements ExceptionFilter {
  catch(): symbol {
    return OWN_ANSWER;
  }
}

/** A provider, since Nest searches the whole app for the object of a handler that is none. */
@Injectable()
export class HandlerProbe {
  @UseFilters(new OwnFilter())
  handle(): never {
    throw new Error('nestjs-advisor is testing how Nest treats an error.');
  }
}
