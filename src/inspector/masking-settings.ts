import { Inject, Injectable, type Type } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { Runtime } from '../bootstrap/runtime.js';
import { CallAuditor } from '../built-ins/audit/call-auditor.js';
import { CallLogger } from '../built-ins/logging/call-logger.js';
import { readOptions } from '../decorators/options-from.js';
import type { RedactionOptions } from '../redaction/redaction.js';

/** The options of a `Loggable` or an `Auditable`. */
export type MaskingSetting = RedactionOptions & { args?: boolean };

const MASKING_ADVICE = [CallLogger, CallAuditor];

/**
 * Finds what the app has told `Loggable` and `Auditable` to mask. The public `describe` cannot say: it gives bounded
 * JSON, which has no patterns and no formatters.
 */
@Injectable()
export class MaskingSettings {
  constructor(
    @Inject(Runtime) private readonly runtime: Runtime,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  /** The `loggable` and `auditable` options of `AdvisorModule`. */
  ofApp(): MaskingSetting[] {
    return MASKING_ADVICE.flatMap((advice) => {
      const options = readOptions(this.runtime.declared.settings.defaultsFor(advice), ({ token, read }) =>
        read(this.moduleRef.get(token as Type<never>, { strict: false })),
      );
      return (options as MaskingSetting | undefined) ?? [];
    });
  }

  /** The options of each `Loggable` and `Auditable` on one method, from decorators and from pointcuts. */
  ofMethod(receiver: object, methodName: string): MaskingSetting[] {
    return this.runtime.descriptions.optionsOn(receiver, methodName, (advice) =>
      MASKING_ADVICE.some((type) => advice === type || advice.prototype instanceof type),
    ) as MaskingSetting[];
  }
}

/** Masks all that any of the settings masks. So a name is revealed only if each of them reveals it. */
export function strictestOf(settings: readonly MaskingSetting[]): RedactionOptions {
  return {
    redact: settings.flatMap(({ redact = [] }) => redact),
    redactPatterns: [...new Set(settings.flatMap(({ redactPatterns = [] }) => redactPatterns))],
    redactArgs: settings.flatMap(({ redactArgs = [] }) => redactArgs),
    formatters: settings.flatMap(({ formatters = [] }) => formatters),
    reveal: settings[0]?.reveal?.filter((name) => settings.every(({ reveal }) => reveal?.includes(name))),
  };
}
