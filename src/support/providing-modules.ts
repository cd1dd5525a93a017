const moduleNames = new WeakMap<object, string>();

/** So that a built-in advice that is missing can name the module to import. */
export function noteProvidingModule(advice: object, moduleName: string): void {
  moduleNames.set(advice, moduleName);
}

export function providingModuleOf(token: unknown): string | undefined {
  return moduleNames.get(token as object);
}
