// Changes that a release of Nest could make to its private code. Each is a list of replacements in
// @nestjs/core, or in the package that a replacement names as its third item.

/** Leaves file names and strings alone. */
const rename = (name) => [[new RegExp(`(?<![\\w/'"-])${name}(?![\\w/'"-]|\\.js)`, 'g'), '$&Renamed']];

const RENAMED = [
  'isResolved',
  'donePromise',
  'getInstanceByContextId',
  'STATIC_CONTEXT',
  'host',
  'metatype',
  'isAlias',
  'isTransient',
  'isTreeStatic',
  'isDependencyTreeStatic',
  'isDependencyTreeDurable',
  'getEnhancersMetadata',
  'addEnhancerMetadata',
  'container',
  'getModules',
  'injectables',
  'middlewares',
  'isGlobal',
  'injector',
  'loadPerContext',
  'loadInjectable',
  'instanceLoader',
  'createInstances',
  'createPrototype',
  'createModuleReferenceType',
  'getInternalCoreModuleRef',
  'createContext',
  'exceptionMetatypes',
  'sse',
  'RouterResponseController',
];

const END_OF_INSTANTIATION = /instanceHost\.isResolved = true;\s+return instanceHost\.instance;/g;

/** No bootstrap can see these, so it is the warning at the call that has to tell. */
export const WARNED_OF = [
  'give each lazy load an instance loader of its own',
  'keep middleware outside its module',
];

/** The assumption that an edit breaks, which the error or a warning has to name. */
export const BREAKS = {
  'rename createPrototype': 'has "createPrototype"',
  'rename createModuleReferenceType': 'has "createModuleReferenceType"',
  'rename getInternalCoreModuleRef': 'has "getInternalCoreModuleRef"',
  'rename hierarchyLevel': 'in the order of "hierarchyLevel"',
  'rename createContext': 'gets its filters from "createContext"',
  'rename exceptionMetatypes': 'gets its filters from "createContext"',
  'rename sse': 'sends event streams with "sse"',
  'rename RouterResponseController': 'sends event streams with "sse"',
  'one more await before factories': 'a factory runs before any class is constructed',
  'order hooks by another field': 'in the order of "distance"',
  'add providers through the prototype': 'adds each provider with "providers.set"',
  'reset records without asking the wrapper': 'only "createPrototype" resets a record',
  'find records by one more argument': 'by its context and its inquirer alone',
  'swap the context and the inquirer of loadInjectable': 'a transient provider can be made for an inquirer',
  'give ModuleRef.create its context in an object': 'ModuleRef.create takes a class and a context',
  'swap the object and the handler of createContext': 'the second argument of "createContext" is the handler',
  'give external handlers one more argument': 'the ninth argument of ExternalContextCreator.create',
  'try filters from the first to the last': 'tried from the last to the first',
  'call handlers with Reflect.apply': 'called with its own "apply" or "call"',
  'name global enhancers in another way': 'a global guard or filter is known by its token',
  'keep injected properties under another key': "a class's dependencies can be read from its metadata",
  'mark providers with other metadata': 'known by their metadata',
  'keep the instrument under another name': "what the app's instanceDecorator replaces can be seen",
};

/** After these, a library cannot even list the providers of an app. */
export const BEYOND_DEGRADING = ['rename metatype'];

/** These show only in an app that has an `instanceDecorator`. */
export const INSTRUMENTED = ['keep the instrument under another name'];

export const EDITS = {
  ...Object.fromEntries(RENAMED.map((name) => [`rename ${name}`, rename(name)])),
  'rename distance': rename('(?:distance|hooksPriority)'),
  // Nest 10 has the name too, in a file that it never uses.
  'rename hierarchyLevel': [[/\.hierarchyLevel = /g, '$&'], ...rename('hierarchyLevel')],
  'rename async': [
    [/async: value instanceof Promise/g, 'isPromise: value instanceof Promise'],
    [/instanceWrapper\.async\b/g, 'instanceWrapper.isPromise'],
  ],
  'one more await before factories': [[/const factoryReturnValue =/g, 'await null; $&']],
  'a turn of the event loop before factories': [
    [/const factoryReturnValue =/g, 'await new Promise(setImmediate); $&'],
  ],
  'call factories without a receiver': [[/targetMetatype\.metatype\(/g, '(0, targetMetatype.metatype)(']],
  'return the instance from a local': [
    [
      END_OF_INSTANTIATION,
      'const made = instanceHost.instance; instanceHost.isResolved = true; return made;',
    ],
  ],
  'read the instance once more': [
    [
      END_OF_INSTANTIATION,
      'instanceHost.isResolved = true; void instanceHost.instance; return instanceHost.instance;',
    ],
  ],
  'define isResolved instead of assigning it': [
    [
      /instanceHost\.isResolved = true;/g,
      "Object.defineProperty(instanceHost, 'isResolved', { value: true, writable: true, enumerable: true, configurable: true });",
    ],
  ],
  'find slots through the prototype': [
    [/\b(\w+)\.getInstanceByContextId\(/g, 'Object.getPrototypeOf($1).getInstanceByContextId.call($1, '],
  ],
  'load the modules one by one': [
    [
      /async createInstances\(modules\) \{/g,
      '$& if (modules.size > 1) { for (const entry of modules) await this.createInstances(new Map([entry])); return; }',
    ],
  ],
  'copy the map of modules': [
    [
      /(getModules\(\) \{\s+return) this\.modules;/g,
      '$1 Object.assign(new this.modules.constructor(this.modules), this.modules);',
    ],
  ],
  'give each lazy load an instance loader of its own': [
    [
      /this\.instanceLoader(?=\.createInstancesOfDependencies\(lazyModulesContainer)/g,
      'new this.instanceLoader.constructor(this.instanceLoader.container, this.instanceLoader.injector, this.instanceLoader.graphInspector)',
    ],
  ],
  'keep middleware outside its module': [
    [/(this\.middleware\.set\(moduleKey,) moduleRef\.middlewares/g, '$1 new Map()'],
  ],
  'add middleware through the prototype': [
    [/\bmiddleware\.set\(token,/g, 'Map.prototype.set.call(middleware, token,'],
  ],
  'order hooks by another field': [
    [
      /(b\.hooksPriority - a\.hooksPriority \|\| )?b\.distance - a\.distance/g,
      '(b.depth ?? 0) - (a.depth ?? 0)',
    ],
    [/(\w+)\.distance = /g, '$1.depth = $&'],
  ],
  'hand out copies of the enhancers': [
    [/(getEnhancersMetadata\(\) \{\s+return this\[[\w.]+\]\.enhancers);/g, '$1?.slice();'],
  ],
  'load only enhancers of a known kind': [
    [/enhancers\.map\(loadEnhancer\)/g, 'enhancers.filter((item) => item.subtype).map(loadEnhancer)'],
  ],
  'add providers through the prototype': [
    [/this\._providers\.set\(/g, 'Map.prototype.set.call(this._providers, '],
  ],
  'reset records without asking the wrapper': [
    [/target\.createPrototype\(/g, 'Object.getPrototypeOf(target).createPrototype.call(target, '],
  ],
  'find records by one more argument': [
    [
      /getInstanceByContextId\(contextId, inquirerId\) \{/g,
      'getInstanceByContextId(contextId, inquirerId, hint) {',
    ],
  ],
  'swap the context and the inquirer of loadInjectable': [
    [
      /async loadInjectable\(wrapper, moduleRef, (contextId = [\w.]+), inquirer\)/g,
      'async loadInjectable(wrapper, moduleRef, inquirer, $1)',
    ],
  ],
  'give ModuleRef.create its context in an object': [
    [
      /async create\(type, contextId\) \{/g,
      'async create(type, options) { const contextId = options?.contextId;',
    ],
  ],
  'swap the object and the handler of createContext': [
    [/\bcreateContext\(instance, callback,/g, 'createContext(callback, instance,'],
  ],
  'give external handlers one more argument': [
    [/\}, contextType = 'http'\)/g, "}, hint, contextType = 'http')"],
  ],
  'give event streams their response first': [
    [/\bsse\(result, (\w+|res\.raw \|\| res),/g, 'sse($1, result,'],
  ],
  'try filters from the first to the last': [[/\(filters\.reverse\(\)\)/g, '(filters)']],
  'call handlers with Reflect.apply': [
    [/callback\.apply\(instance, /g, 'Reflect.apply(callback, instance, '],
  ],
  'name global enhancers in another way': [[/\$\{type\} \(UUID: \$\{uuid\}\)/g, '$${type}:$${uuid}']],
  'keep injected properties under another key': [
    [/'self:properties_metadata'/g, "'nest:properties'", 'common'],
  ],
  'mark providers with other metadata': [[/'__injectable__'/g, "'nest:injectable'", 'common']],
  'keep the instrument under another name': [
    [/\bcontextOptions(?=\?\.instrument\b)/g, 'settings'],
    [/\bcontextOptions\b/g, 'settings'],
  ],
};
