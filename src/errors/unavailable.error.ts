import { HttpException } from '@nestjs/common';

/**
 * A call that built-in advice gave up on. As an `HttpException` it gets its status through any filter, while
 * its message, which names the class and the method, stays out of the HTTP response.
 */
export abstract class UnavailableError extends HttpException {
  protected constructor(statusCode: 503 | 504, message: string, cause?: unknown) {
    super(
      { statusCode, message: statusCode === 503 ? 'Service Unavailable' : 'Gateway Timeout' },
      statusCode,
      { cause },
    );
    this.message = message;
  }
}
