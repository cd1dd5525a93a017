import { Faults } from '../errors/faults.js';
import { warnOnce } from '../logging/say-once.js';
import { noteRunningApp, type FollowingApp } from './following-apps.js';
import { libraryOf } from './known-libraries.js';
import {
  checkBoundaries,
  followListed,
  missingProvider,
  type TransactionBoundary,
} from './listed-boundaries.js';

type Option = boolean | readonly TransactionBoundary[] | undefined;

/** Finds the boundaries among the providers of one app. A provider is any object that stands for one in Nest. */
export class TransactionFollower implements FollowingApp {
  isClosed = false;
  closing: FollowingApp['closing'];
  /** The libraries with well-known boundaries that the app has, whether it follows them or not. */
  readonly libraries = new Set<string>();
  option: Option;
  private readonly listed = new Map<object, TransactionBoundary[]>();
  /** Each provider and then its object, for those that come before the options are known. */
  private early: unknown[] | undefined = [];
  /** What is wrong with the list, until the app starts. After that, a fault is thrown where it is found. */
  private faults: Faults | undefined = new Faults();
  private stopRunning: (() => void) | undefined;

  constructor(private readonly providersOf: (token: unknown) => readonly object[]) {}

  configure(option: Option): void {
    const { early } = this;
    if (!early) return;
    this.early = undefined;
    this.option = option;
    this.faults!.collect(() => this.findListed(typeof option === 'object' ? option : []));
    for (let index = 0; index < early.length; index += 2) {
      this.noteInstance(early[index + 1], early[index] as object);
    }
    this.open();
  }

  /** Boundaries are found as providers are made, so the option comes too late in a lazy module. */
  warnIfChanged(option: Option): void {
    if (this.early || option === this.option) return;
    warnOnce(
      this,
      'The "transactions" option of a lazy module is ignored. Set it where the app imports AdvisorModule at its start.',
    );
  }

  noteInstance(instance: unknown, provider: object): void {
    if (this.early) return void this.early.push(provider, instance);
    if (this.option === false) return;
    const library = libraryOf(instance);
    if (library) this.libraries.add(library.name);
    if (!this.option) return;
    library?.follow(instance as object, this);
    for (const item of this.listed.get(provider) ?? []) {
      const follow = (): void => followListed(instance, item, provider, this);
      if (this.faults) this.faults.collect(follow);
      else follow();
    }
  }

  /** Throws what is wrong with the option. It runs again for a second app that is made from the same providers. */
  start(): void {
    const { faults } = this;
    this.faults = undefined;
    faults?.throwIfAny();
    this.open();
    if (this.option !== true || this.libraries.size > 0) return;
    warnOnce(
      this,
      'AdvisorModule has transactions: true, but no provider is a TransactionHost of nestjs-cls, a TypeORM DataSource or a ' +
        'Prisma client. Provide one, or list your own method, as in transactions: [{ provider, method, nested }].',
    );
  }

  close(): void {
    this.isClosed = true;
    this.stopRunning?.();
    this.stopRunning = undefined;
  }

  private open(): void {
    const { option } = this;
    this.isClosed = false;
    this.stopRunning ??= noteRunningApp(this, option ? 'follows' : option === false ? 'declines' : 'unset');
  }

  private findListed(items: readonly TransactionBoundary[]): void {
    checkBoundaries(items);
    for (const item of items) {
      const providers = this.providersOf(item.provider);
      if (providers.length === 0) this.faults!.add(missingProvider(item));
      for (const provider of providers) {
        this.listed.set(provider, [...(this.listed.get(provider) ?? []), item]);
      }
    }
  }
}
