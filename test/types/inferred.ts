// Compiled with `declaration: true` against the packed library. Each inferred type must be one that a user can name.
import type { Advisor, AdviceEvent, AuditRecord, Pointcut } from 'nestjs-advisor';
import type { CallTree } from 'nestjs-advisor/inspector';
import type { ResilienceControl } from 'nestjs-advisor/resilience';

export const copied = (records: AuditRecord[]) => [...records];
export const fields = ({ actor, args, error }: AuditRecord) => ({ actor, args, error });
export const heard = (events: AdviceEvent[]) => [...events];
export const retry = (event: AdviceEvent) => (event.type === 'retry' ? event : undefined);
export const described = (advisor: Advisor) => [
  advisor.describe(),
  advisor.describe(undefined, { details: true }),
];
export const options = (advisor: Advisor) =>
  advisor.describe(undefined, { details: true })[0]?.advice[0]?.options;
export const added = (advisor: Advisor, pointcut: Pointcut) => advisor.addPointcut(pointcut);
export const states = (control: ResilienceControl) => [control.circuits(), control.limits()];
export const treeFields = (tree: CallTree) => ({ ...tree });
