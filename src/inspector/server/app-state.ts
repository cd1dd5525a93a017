import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { Inject, Injectable, type Type } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { CallLock } from '../../built-ins/lock/call-lock.js';
import { ResilienceControl } from '../../built-ins/resilience/resilience-control.js';
import { getOrAdd } from '../../reflect/objects.js';
import type { LockStatus, Status } from './page-data.js';

/** With a `LockStore`, each call wants its lock for a round trip. Up to this long, that is not yet waiting. */
const ROUND_TRIP_MS = 50;

/** What holds for the app at this moment: which process it is, and its circuits, limits and locks. */
@Injectable()
export class AppState {
  /** A host and a pid are not enough: a container that restarts has the same again. */
  readonly id = randomUUID();

  constructor(@Inject(ModuleRef) private readonly moduleRef: ModuleRef) {}

  get resilience(): ResilienceControl | undefined {
    return this.instancesOf(ResilienceControl)[0];
  }

  read(): Pick<Status, 'process' | 'circuits' | 'limits' | 'locks'> {
    const { id, resilience } = this;
    const tripped = new Set(resilience?.tripped());
    const circuits = resilience?.circuits() ?? [];
    return {
      process: { id, host: hostname(), pid: process.pid, uptimeSeconds: Math.round(process.uptime()) },
      circuits: circuits.map(({ name, state }) => ({ name, state, isTripped: tripped.has(name) })),
      limits: resilience?.limits() ?? [],
      locks: this.locks(),
    };
  }

  private locks(): LockStatus[] {
    const byName = new Map<string, LockStatus>();
    const uses = this.instancesOf(CallLock).flatMap((one) => [...one.uses()]);
    for (const { name, isHeld, forMs, mayBeHanging } of uses) {
      if (!isHeld && forMs < ROUND_TRIP_MS) continue;
      const lock = getOrAdd(byName, name, () => ({ name, held: 0, heldMs: 0, waiting: 0, waitedMs: 0 }));
      const [count, longest] = isHeld ? (['held', 'heldMs'] as const) : (['waiting', 'waitedMs'] as const);
      lock[count]++;
      if (mayBeHanging) lock.mayBeHanging = true;
      lock[longest] = Math.max(lock[longest], Math.round(forMs));
    }
    return [...byName.values()];
  }

  /** Looked up each time, since the module that provides them may be loaded lazily, or not at all. */
  private instancesOf<Instance>(type: Type<Instance>): Instance[] {
    try {
      return this.moduleRef.get(type, { strict: false, each: true });
    } catch {
      // Nest has no other way to ask whether a provider exists.
      return [];
    }
  }
}
