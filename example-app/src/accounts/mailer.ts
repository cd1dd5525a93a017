import { Injectable, Logger } from '@nestjs/common';

/** Stands in for a mail service. It writes each mail to the log. */
@Injectable()
export class Mailer {
  private readonly logger = new Logger(Mailer.name);

  send(to: string, text: string): void {
    this.logger.log(`Mail to ${to}: ${text}`);
  }
}
