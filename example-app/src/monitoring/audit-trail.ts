import { Injectable } from '@nestjs/common';
import { AuditSink, type AuditRecord } from 'nestjs-advisor';
import { Database } from '../database/database.js';

@Injectable()
export class AuditTrail implements AuditSink {
  constructor(private readonly database: Database) {}

  async write(record: AuditRecord): Promise<void> {
    await this.database.query('insert into audit (record) values ($1)', [record]);
  }

  /** The newest hundred records, newest first. */
  async latest(): Promise<AuditRecord[]> {
    const rows = await this.database.query<{ record: AuditRecord }>(
      'select record from audit order by id desc limit 100',
    );
    return rows.map(({ record }) => record);
  }
}
