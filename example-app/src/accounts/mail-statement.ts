import { Injectable } from '@nestjs/common';
import type { Advice } from 'nestjs-advisor';

/** The example has no mail server, so this hook always fails. That shows what the filter does. */
@Injectable()
export class MailStatement implements Advice {
  after(): void {
    throw new Error('No mail server is configured');
  }
}
