import { HttpException } from '@nestjs/common';
import { GAVE_UP } from './thrown.js';

/**
 * A call that built-in advice gave up on. As an `HttpException` it gets its status through any filter, while
 * its message, which names the class and the method, stays out of the HTTP response.
 */
export abstract class UnavailableError extends HttpException {
  static {
    Object.defineProperty(this.prototype, GAVE_UP, { value: true });
  }

  protected constructor(statusCode: 503 | 504, message: string, cause?: unknown) {
    super(
      { statusCode, message: statusCode === 503 ? 'Service Unavailable' : 'Gateway Timeout' },
      statusCode,
      { cause },
    );
    this.message = message;
  }
}
