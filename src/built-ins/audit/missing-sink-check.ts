import { Inject, Injectable, type OnApplicationBootstrap, type Type } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { AuditSink } from './audit-sink.js';
import { AuditWriter } from './audit-writer.js';

/**
 * Warns at bootstrap if audit records would go nowhere. It belongs in the module that starts last, when the app's
 * own hooks have had their chance to set a logger.
 */
@Injectable()
export class MissingSinkCheck implements OnApplicationBootstrap {
  constructor(
    @Inject(AuditWriter) private readonly writer: AuditWriter,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  onApplicationBootstrap(): void {
    const { log } = this.writer;
    if (log.hasMethodWithoutSink && !this.hasSink()) log.checkAtBootstrap();
  }

  /** Asks Nest, because to the auditor's `prepare` a request-scoped sink looks the same as none. */
  private hasSink(): boolean {
    try {
      this.moduleRef.introspect(AuditSink as unknown as Type);
      return true;
    } catch {
      return false;
    }
  }
}
