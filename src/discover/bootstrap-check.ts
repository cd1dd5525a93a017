import { aClass } from '../declare/advice-use.js';
import { prototypeOf, type Class } from '../support/objects.js';
import type { Application } from './application.js';
import { misnamedMethodsOf } from './plans/class-plan.js';
import type { Host } from './host.js';
import { checkUse } from './resolve/layers.js';
import { needsOf, whenSupplied } from './resolve/needs.js';
import type { NestModule } from './nest/internals.js';

/** Resolves and prepares all advice, or that of some modules, and throws every fault at once. */
export async function checkAdvice(
  { roster, faults }: Application,
  hosts: Iterable<Host>,
  only?: readonly NestModule[],
): Promise<void> {
  for (const [subject, host] of [...roster.entries(), ...factoriesYetToRun(hosts)]) {
    if (only && !only.includes(host.module)) continue;
    const uses = host.usesOn(subject);
    const supplied = whenSupplied(host, needsOf(uses));
    if (supplied) await supplied;
    for (const at of uses) faults.collect(() => checkUse(at.use, at));
    for (const fault of misnamedMethodsOf(subject)) faults.add(fault);
  }
  faults.throwIfAny();
}

/** A request-scoped factory is taken to make what its token says, so that its advice is checked as well. */
function* factoriesYetToRun(hosts: Iterable<Host>): Iterable<[object, Host]> {
  for (const host of hosts) {
    const { inject, token } = host.provider!;
    if (!inject || host.scope !== 'request' || !aClass.accepts(token)) continue;
    host.plans.place(prototypeOf(token as Class));
    yield [prototypeOf(token as Class), host];
  }
}
