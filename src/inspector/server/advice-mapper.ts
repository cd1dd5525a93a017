import { sep } from 'node:path';
import { Inject, Injectable } from '@nestjs/common';
import type { Site } from '../../core.js';
import { Advisor } from '../../module/advisor.service.js';
import { maskedJson } from '../../redaction/masked-call.js';
import { Redaction, type RedactionOptions } from '../../redaction/redaction.js';
import { getOrAdd } from '../../reflect/objects.js';
import { MaskingSettings, strictestOf } from '../masking-settings.js';
import { CallWatcher } from '../watch/call-watcher.js';
import type { AdviceMap, MappedAdvice } from './page-data.js';

/** Wider than the limits of `describe`, so that masking its copy again cuts nothing more. */
const LIMITS = { depth: 10, items: 100, stringLength: 1000, total: 20_000 };
/** Options belong to no call, so there is no method or parameter whose name could make them secret. */
const NO_METHOD = { className: '', methodName: '', parameterNames: [], handler: () => {} };

/** Gives the page what `Advisor#describe` knows, masked by the app's own settings too. */
@Injectable()
export class AdviceMapper {
  constructor(
    @Inject(Advisor) private readonly advisor: Advisor,
    @Inject(MaskingSettings) private readonly masking: MaskingSettings,
  ) {}

  map(): AdviceMap {
    const site = { ...NO_METHOD, options: strictestOf(this.masking.ofApp()) };
    const redaction = new Redaction(site as unknown as Site<RedactionOptions>, LIMITS);
    const workingFolder = process.cwd() + sep;
    const advice: MappedAdvice[] = [];
    const indexes = new Map<string, number>();
    const indexOf = (one: MappedAdvice): number =>
      getOrAdd(indexes, JSON.stringify(one), () => {
        const options = maskedJson(one.options, redaction);
        const definedAt = one.definedAt.slice(
          one.definedAt.startsWith(workingFolder) ? workingFolder.length : 0,
        );
        return advice.push({ ...one, options, definedAt }) - 1;
      });

    const methods = this.advisor.describe(undefined, { details: true }).flatMap((method) => {
      const own = method.advice.filter(
        ({ name, source }) => name !== CallWatcher.name || source !== 'pointcut',
      );
      return own.length > 0 ? { ...method, advice: own.map(indexOf) } : [];
    });
    return { advice, methods };
  }
}
