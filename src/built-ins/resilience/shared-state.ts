import { isDeepStrictEqual } from 'node:util';
import { AdviceUsageError, type Site } from '../../core.js';
import { fullNameOf } from '../../options/method-checks.js';
import { warnOnce } from '../../logging/say-once.js';
import { getOrAdd } from '../../reflect/objects.js';

/** A circuit or a limit. It is made at its first use, when all the methods that share it have given their settings. */
export class Shared<Settings extends object, State> {
  /** The settings that each sharing method gives. */
  private readonly wantedBySite = new Map<Site, Partial<Settings>>();
  private merged: Partial<Settings> | undefined;
  private current: { readonly state: State; readonly settings: Partial<Settings> } | undefined;

  constructor(
    readonly name: string,
    private readonly create: (name: string, settings: Partial<Settings>) => State,
  ) {}

  /** The first method that has it. */
  get site(): Site {
    return this.wantedBySite.keys().next().value!;
  }

  get hasMethods(): boolean {
    return this.wantedBySite.size > 0;
  }

  /** All that the sharing methods give. */
  get settings(): Partial<Settings> {
    return (this.merged ??= Object.assign({}, ...this.wantedBySite.values()) as Partial<Settings>);
  }

  /** The settings that it was made with, once it is in use. They hold until its last method has gone. */
  get settingsInUse(): Partial<Settings> | undefined {
    return this.current?.settings;
  }

  add(site: Site, wanted: Partial<Settings>): void {
    this.merged = { ...this.settings, ...wanted };
    this.wantedBySite.set(site, wanted);
  }

  delete(site: Site): void {
    this.wantedBySite.delete(site);
    // A call that began before the last method went may still ask for the state.
    if (this.hasMethods) this.merged = undefined;
  }

  get(): State {
    return (this.current ??= { state: this.peek(), settings: this.settings }).state;
  }

  /** The state to report on. An unused one is not kept, since a lazy module may still give it a setting. */
  peek(): State {
    return this.current?.state ?? this.create(this.name, this.settings);
  }
}

/** The circuits or the limits of an app. Each method has its own, or shares one with others by name. */
export class SharedStates<Settings extends object, State> {
  /** By the `name` option, or else by the site of the one method. */
  readonly all = new Map<string | Site, Shared<Settings, State>>();

  /** @param create is given the settings that any of the sharing methods names */
  constructor(private readonly create: (name: string, settings: Partial<Settings>) => State) {}

  /** For `prepare`. Throws if another method has given the same name a different setting. */
  join(site: Site<{ name?: string }>, wanted: Partial<Settings>): Shared<Settings, State> {
    const { name } = site.options;
    const key = name ?? site;
    const shared = getOrAdd(this.all, key, () => new Shared(name ?? fullNameOf(site), this.create));
    const given: Partial<Settings> = {};
    for (const option of Object.keys(wanted) as (keyof Settings & string)[]) {
      if (wanted[option] === undefined) continue;
      given[option] = wanted[option];
      this.checkSetting(shared, site, option, wanted[option]);
    }
    shared.add(site, given);
    site.onRemove(() => {
      shared.delete(site);
      if (!shared.hasMethods) this.all.delete(key);
    });
    return shared;
  }

  private checkSetting(
    shared: Shared<Settings, State>,
    site: Site,
    option: keyof Settings & string,
    value: unknown,
  ): void {
    const { name, settings, settingsInUse } = shared;
    if (isDeepStrictEqual(value, settings[option])) return;
    if (settings[option] !== undefined) {
      throw new AdviceUsageError(
        `Another method gives "${option}" as ${JSON.stringify(settings[option])} for the name "${name}". Make the two agree, or give it once.`,
      );
    }
    if (!settingsInUse || isDeepStrictEqual(value, settingsInUse[option])) return;
    warnOnce(
      this,
      `The "${option}" that ${fullNameOf(site)} gives for the name "${name}" is ignored, because that name is in use ` +
        `already. Give "${option}" on ${fullNameOf(shared.site)} too.`,
    );
  }
}
