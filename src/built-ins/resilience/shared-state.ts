import { AdviceUsageError } from '../../core.js';
import { withDefaults } from '../../options/defaults.js';
import { getOrAdd } from '../../reflect/objects.js';

/** State that each method has to itself, or shares by name with others in the app. */
export class SharedState<Settings extends object, State> {
  private readonly named = new Map<string, { settings: Partial<Settings>; get: () => State }>();

  /** @param create is given the settings that any of the sharing methods names, over `defaults` */
  constructor(
    private readonly defaults: Settings | undefined,
    private readonly create: (settings: Partial<Settings>) => State,
  ) {}

  /** For `prepare`. The state is made at the first call, when all who share it have had their say. */
  join(name: string | undefined, wanted: Partial<Settings>): () => State {
    const open = (): { settings: Partial<Settings>; get: () => State } => {
      const settings = {};
      let state: State | undefined;
      return {
        settings,
        get: () => (state ??= this.create(withDefaults(settings, this.defaults ?? {}) as Settings)),
      };
    };
    const { settings, get } = name === undefined ? open() : getOrAdd(this.named, name, open);
    for (const option of Object.keys(wanted) as (keyof Settings & string)[]) {
      settings[option] ??= wanted[option];
      if (wanted[option] === undefined || wanted[option] === settings[option]) continue;
      throw new AdviceUsageError(
        `Another method gives "${option}" as ${String(settings[option])} for the name "${name}". Make the two agree, or give it once.`,
      );
    }
    return get;
  }
}
