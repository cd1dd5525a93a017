import { seamsAlong } from '../declare/seams.js';
import { claim, withdraw } from '../invoke/ownership.js';
import { classOf, getOrAdd } from '../support/objects.js';
import type { Application } from './application.js';
import { Dormant } from './dormant.js';
import { Host } from './host.js';
import type { NestModule } from './nest/internals.js';

interface Naming {
  readonly host: Host;
  count: number;
}

/** The classes that an app knows, and who serves each. */
export class Roster {
  /** Serves single objects that have callbacks and no other owner. */
  readonly guestHost: Host;
  /** By prototype, and by class for static methods. */
  private readonly hosts = new Map<object, Host[]>();
  private readonly named = new Map<object, Naming>();

  constructor(
    private readonly app: Application,
    private readonly home: NestModule,
  ) {
    this.guestHost = new Host(app, home);
  }

  /** Whether the app serves any class that other apps could want. */
  get hasClaims(): boolean {
    return this.named.size > 0;
  }

  *entries(): Iterable<[subject: object, host: Host]> {
    for (const [subject, hosts] of this.hosts) for (const host of hosts) yield [subject, host];
  }

  prototypes(): object[] {
    return [...this.hosts.keys()].filter((subject) => typeof subject !== 'function');
  }

  hostOf(subject: object): Host | undefined {
    return this.hosts.get(subject)?.[0];
  }

  /** Records that the host serves instances of this class, and makes the class ready for it. */
  enlist(host: Host, prototype: object): void {
    const isNew = !this.hosts.has(prototype);
    this.list(prototype, host);
    host.plans.place(prototype);
    if (!isNew) return;
    this.app.attachments.reach(prototype);
    for (const { place } of seamsAlong(classOf(prototype))) {
      for (const type of [classOf(prototype), place.holder]) this.name(type, host.module);
    }
  }

  /** Makes this app serve a class's static methods, or the objects made with `new` from a prototype. */
  name(subject: object, module = this.home): Host {
    const naming = getOrAdd(this.named, subject, () => ({ host: new Host(this.app, module), count: 0 }));
    if (naming.count++ > 0) return naming.host;
    const { host } = naming;
    host.isLasting = typeof subject === 'function';
    if (!host.isLasting) Dormant.wakeEverywhere(subject);
    claim(subject, host);
    if (host.isLasting) this.list(subject, host);
    else this.enlist(host, subject);
    return host;
  }

  unname(subject: object): void {
    const naming = this.named.get(subject);
    if (!naming || --naming.count > 0) return;
    this.named.delete(subject);
    withdraw(subject, naming.host);
    const others = this.hosts.get(subject)!.filter((host) => host !== naming.host);
    if (others.length > 0) this.hosts.set(subject, others);
    else this.hosts.delete(subject);
  }

  close(): void {
    for (const [subject, { host }] of this.named) withdraw(subject, host);
    this.named.clear();
  }

  private list(subject: object, host: Host): void {
    const hosts = getOrAdd(this.hosts, subject, () => []);
    if (!hosts.includes(host)) hosts.push(host);
  }
}
