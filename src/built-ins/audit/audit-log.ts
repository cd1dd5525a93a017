import { LogWriter } from '../../logging/log-writer.js';
import { escapeControls, fit } from '../../redaction/safe-text.js';
import type { AuditRecord } from './audit-sink.js';

const MAX_REPORTED = 2000;

/** The record of a call that may not have ended. */
export type PartialRecord = Omit<AuditRecord, 'outcome' | 'durationMs'> & Partial<AuditRecord>;

/** What auditing says through Nest's logger: the records if there is no sink, and those that are lost. */
export class AuditLog {
  /** Whether some audited method was prepared without a sink. */
  mayGetRecords = false;
  private readonly logger = new LogWriter('Audit');
  private hasWarned = false;
  /** The logger may itself be audited, and lose a record in turn. */
  private isSaying = false;

  write(record: AuditRecord): void {
    this.warnIfSilent();
    this.logger.write('log', { text: escapeControls(JSON.stringify(record)) });
  }

  /** An application context can be given its logger only after the bootstrap, so this looks again then. */
  checkAtBootstrap(): void {
    if (this.logger.isOn('warn')) this.warnIfSilent();
    setImmediate(() => this.warnIfSilent());
  }

  /** The record is masked already. What can be long goes last, so that a cut leaves what identifies it. */
  reportLost({ actor, error, args, ...rest }: PartialRecord, reason: string): void {
    const shown = fit(JSON.stringify({ ...rest, actor, error, args }), MAX_REPORTED);
    this.say('error', 'ADVISOR_AUDIT_RECORD_LOST', `Audit record not written (${reason}): ${shown}`);
  }

  private warnIfSilent(): void {
    if (this.hasWarned || this.logger.isOn('log')) return;
    this.hasWarned = true;
    this.say(
      'warn',
      'ADVISOR_AUDIT_NO_SINK',
      "The records of @Auditable() are lost: the app has no AuditSink, and its logger's level 'log' is off. " +
        'Provide an AuditSink, or turn that level on.',
    );
  }

  /** What the logger would not or cannot print becomes a process warning. */
  private say(level: 'warn' | 'error', code: string, message: string): void {
    if (this.isSaying || !this.logger.isOn(level)) return process.emitWarning(message, { code });
    this.isSaying = true;
    try {
      this.logger.write(level, { text: message });
    } catch {
      process.emitWarning(message, { code });
    } finally {
      this.isSaying = false;
    }
  }
}
