// Changes that a release of Nest could make to its private code. Each is a list of replacements in @nestjs/core.

/** Leaves file names and strings alone. */
const rename = (name) => [[new RegExp(`(?<![\\w/'"-])${name}(?![\\w/'"-]|\\.js)`, 'g'), `${name}Renamed`]];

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
  'distance',
  'isGlobal',
  'injector',
  'loadPerContext',
  'loadInjectable',
  'instanceLoader',
  'createInstances',
];

const END_OF_INSTANTIATION = /instanceHost\.isResolved = true;\s+return instanceHost\.instance;/g;

/** No bootstrap can see these, so it is the warning at the call that has to tell. */
export const WARNED_OF = [
  'give each lazy load an instance loader of its own',
  'keep middleware outside its module',
];

export const EDITS = {
  ...Object.fromEntries(RENAMED.map((name) => [`rename ${name}`, rename(name)])),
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
    [/b\.distance - a\.distance/g, '(b.depth ?? 0) - (a.depth ?? 0)'],
    [/(\w+)\.distance = /g, '$1.depth = $&'],
  ],
  'hand out copies of the enhancers': [
    [/(getEnhancersMetadata\(\) \{\s+return this\[[\w.]+\]\.enhancers);/g, '$1?.slice();'],
  ],
  'load only enhancers of a known kind': [
    [/enhancers\.map\(loadEnhancer\)/g, 'enhancers.filter((item) => item.subtype).map(loadEnhancer)'],
  ],
};
