import { sep } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Inject, Injectable } from '@nestjs/common';
import { Descriptions } from '../../bootstrap/reports/descriptions.js';
import type { Site } from '../../core.js';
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
/** After this much work, the app gets a turn of the event loop. */
const SLICE_MS = 4;

const isOfApp = ({ name, source }: MappedAdvice): boolean =>
  name !== CallWatcher.name || source !== 'pointcut';

/** Gives the page what `Advisor#describe` knows, masked by the app's own settings too. */
@Injectable()
export class AdviceMapper {
  private inProgress: Promise<AdviceMap> | undefined;

  constructor(
    @Inject(Descriptions) private readonly descriptions: Descriptions,
    @Inject(MaskingSettings) private readonly masking: MaskingSettings,
  ) {}

  get revision(): number {
    return this.descriptions.revision;
  }

  /** Pages that ask at the same time share the work. */
  map(): Promise<AdviceMap> {
    return (this.inProgress ??= this.mapInSlices().finally(() => (this.inProgress = undefined)));
  }

  private async mapInSlices(): Promise<AdviceMap> {
    const map: AdviceMap = { revision: this.revision, advice: [], methods: [] };
    const indexOf = this.indexerInto(map.advice);
    let sliceEnd = performance.now() + SLICE_MS;
    for (const { className, methodName, static: isStatic, advice, ...rest } of this.descriptions.each()) {
      const indexes = advice.filter(isOfApp).map(indexOf);
      const foreignWrappers = rest.foreignWrappers.map((at) => advice.slice(0, at).filter(isOfApp).length);
      if (indexes.length > 0) {
        map.methods.push({ className, methodName, static: isStatic, advice: indexes, foreignWrappers });
      }
      if (performance.now() < sliceEnd) continue;
      await nextTurn();
      sliceEnd = performance.now() + SLICE_MS;
    }
    return map;
  }

  /** Gives a function that masks an advice and adds it to the list, unless it is there, and returns its index. */
  private indexerInto(list: MappedAdvice[]): (advice: MappedAdvice) => number {
    const site = { ...NO_METHOD, options: strictestOf(this.masking.ofApp()) };
    const redaction = new Redaction(site as unknown as Site<RedactionOptions>, LIMITS);
    const workingFolder = process.cwd() + sep;
    const indexes = new Map<string, number>();
    return (advice) =>
      getOrAdd(indexes, JSON.stringify(advice), () => {
        const options = maskedJson(advice.options, redaction);
        const definedAt = advice.definedAt.slice(
          advice.definedAt.startsWith(workingFolder) ? workingFolder.length : 0,
        );
        return list.push({ ...advice, options, definedAt }) - 1;
      });
  }
}
