import { isDeepStrictEqual } from 'node:util';
import { AdviceUsageError, type Site } from '../../core.js';
import { fullNameOf } from '../../engine/method-checks.js';
import { warnOnce } from '../../logging/say-once.js';

/** A circuit or a limit. It is made at its first use, when all the methods that share it have given their settings. */
export class Shared<Settings extends object, State> {
  readonly settings: Partial<Settings> = {};

  private current: State | undefined;

  /** @param site the first method that has it */
  constructor(
    readonly name: string,
    readonly site: Site,
    private readonly create: (name: string, settings: Partial<Settings>) => State,
  ) {}

  get isInUse(): boolean {
    return this.current !== undefined;
  }

  get(): State {
    return (this.current ??= this.create(this.name, this.settings));
  }

  /** The state to report on. An unused one is not kept, since a lazy module may still give it a setting. */
  peek(): State {
    return this.current ?? this.create(this.name, this.settings);
  }
}

/** The circuits or the limits of an app. Each method has its own, or shares one with others by name. */
export class SharedStates<Settings extends object, State> {
  readonly all: Shared<Settings, State>[] = [];
  private readonly named = new Map<string, Shared<Settings, State>>();

  /** @param create is given the settings that any of the sharing methods names */
  constructor(private readonly create: (name: string, settings: Partial<Settings>) => State) {}

  /** For `prepare`. Throws if another method has given the same name a different setting. */
  join(site: Site<{ name?: string }>, wanted: Partial<Settings>): Shared<Settings, State> {
    const { name } = site.options;
    const shared = (name === undefined ? undefined : this.named.get(name)) ?? this.add(site);
    const { settings } = shared;
    for (const option of Object.keys(wanted) as (keyof Settings & string)[]) {
      if (shared.isInUse && wanted[option] !== undefined && settings[option] === undefined) {
        warnOnce(
          this,
          `The "${option}" that ${fullNameOf(site)} gives for the name "${name}" is ignored, because that name is in use ` +
            `already. Give "${option}" on ${fullNameOf(shared.site)} too.`,
        );
      }
      settings[option] ??= wanted[option];
      if (wanted[option] === undefined || isDeepStrictEqual(wanted[option], settings[option])) continue;
      throw new AdviceUsageError(
        `Another method gives "${option}" as ${JSON.stringify(settings[option])} for the name "${name}". Make the two agree, or give it once.`,
      );
    }
    return shared;
  }

  private add(site: Site<{ name?: string }>): Shared<Settings, State> {
    const { name } = site.options;
    const shared = new Shared(name ?? fullNameOf(site), site, this.create);
    this.all.push(shared);
    if (name !== undefined) this.named.set(name, shared);
    return shared;
  }
}
