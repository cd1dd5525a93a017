import { LogWriter } from '../../logging/log-writer.js';
import { isFirstTime } from '../../logging/say-once.js';
import { escapeControls, escapeAndCut } from '../../redaction/safe-text.js';
import type { AuditRecord } from './audit-sink.js';

const MAX_REPORT_LENGTH = 2000;

export const NO_SINK = "the app has no AuditSink, and its logger's level 'log' is off";

/** The record of a call that may not have ended. */
export type PartialRecord = Omit<AuditRecord, 'outcome' | 'durationMs'> & Partial<AuditRecord>;

/** Writes to Nest's logger: every record if the app has no sink, and otherwise only the records that are lost. */
export class AuditLog {
  /** Whether some audited method was prepared without a sink. */
  hasMethodWithoutSink = false;
  private readonly logger = new LogWriter('Audit');
  /** Stops a recursion: the logger may itself be audited, and lose a record in turn. */
  private isLogging = false;

  get printsRecords(): boolean {
    return this.logger.isOn('log');
  }

  /** Gives `false` if the logger threw. */
  write(record: AuditRecord): boolean {
    this.warnIfSilent();
    return this.logger.write('log', { text: escapeControls(JSON.stringify(record)) });
  }

  /** Warns if records would not be printed. It checks twice: an application context gets its logger after the bootstrap. */
  checkAtBootstrap(): void {
    if (this.logger.isOn('warn')) this.warnIfSilent();
    setImmediate(() => this.warnIfSilent());
  }

  /** The record is masked already. Its long fields go last, so that a cut leaves the time and the action. */
  reportLost({ actor, error, details, args, ...rest }: PartialRecord, reason: string): void {
    const shown = escapeAndCut(JSON.stringify({ ...rest, actor, error, details, args }), MAX_REPORT_LENGTH);
    this.logOrEmit('error', 'ADVISOR_AUDIT_RECORD_LOST', `Audit record not written (${reason}): ${shown}`);
  }

  private warnIfSilent(): void {
    if (this.printsRecords || !isFirstTime(this, 'no sink')) return;
    this.logOrEmit(
      'warn',
      'ADVISOR_AUDIT_NO_SINK',
      `The records of @Auditable() are lost: ${NO_SINK}. Provide an AuditSink, or turn that level on.`,
    );
  }

  /** What the logger would not or cannot print becomes a process warning. */
  private logOrEmit(level: 'warn' | 'error', code: string, message: string): void {
    if (this.isLogging || !this.logger.isOn(level)) return process.emitWarning(message, { code });
    this.isLogging = true;
    if (!this.logger.write(level, { text: message })) process.emitWarning(message, { code });
    this.isLogging = false;
  }
}
