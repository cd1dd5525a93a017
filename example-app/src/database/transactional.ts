import { Injectable } from '@nestjs/common';
import { createAdvisor, type Advice, type AroundCall } from 'nestjs-advisor';
import { Database } from './database.js';

@Injectable()
export class InTransaction implements Advice {
  static readonly required = true;

  constructor(private readonly database: Database) {}

  async around(call: AroundCall): Promise<unknown> {
    return this.database.transaction(() => call.proceed());
  }
}

/** Commits if the method succeeds, and rolls back if it fails. */
export const Transactional = createAdvisor(InTransaction);
