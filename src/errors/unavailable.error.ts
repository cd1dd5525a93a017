import { HttpException } from '@nestjs/common';
import { STATUS_CODES } from 'node:http';
import { NOT_DELIBERATE } from './thrown.js';

/**
 * A call that built-in advice gave up on. As an `HttpException` it gets its status through any filter. A client
 * is told only that status: the message, which names the class and the method, is for the log.
 */
export abstract class UnavailableError extends HttpException {
  static {
    Object.defineProperty(this.prototype, NOT_DELIBERATE, { value: true });
  }

  protected constructor(statusCode: 409 | 429 | 503 | 504, message: string, cause?: unknown) {
    super({ statusCode, message: STATUS_CODES[statusCode] }, statusCode, { cause });
    this.message = message;
  }
}
