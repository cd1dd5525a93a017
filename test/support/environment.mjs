// Jest's Node environment, less the costs that make a test slower here than in a process of its own.
import { TestEnvironment } from 'jest-environment-node';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setFlagsFromString } from 'node:v8';
import vm from 'node:vm';

const isNode20 = process.versions.node.startsWith('20.');

// Each spec loads its own copy of Nest, and is over before optimising it pays off. Later Nodes lack this flag.
if (isNode20) setFlagsFromString('--interrupt-budget=2000000');

/** The ES modules of the present spec. Node 20 never frees them, nor the rest of the spec, without `releaseImports`. */
const loadedModules = [];

if (isNode20 && vm.SourceTextModule) {
  vm.SourceTextModule = class extends vm.SourceTextModule {
    constructor(...args) {
      super(...args);
      loadedModules.push(this);
    }
  };
}

/** Node holds a module's imports until that module itself is instantiated, which it does only for the root of a graph. */
function releaseImports(module) {
  const handle = Object.getOwnPropertySymbols(module).find(({ description }) => description === 'kWrap');
  if (module.status === 'evaluated') module[handle]?.instantiate();
}

/**
 * Up to Node 22, each AsyncLocalStorage that has been used slows all promises in the process until it is disabled.
 * Every spec leaves some behind, Jest's own among them, so they would pile up in a worker.
 */
const usedStorages = new Set();

for (const name of ['run', 'enterWith']) {
  const use = AsyncLocalStorage.prototype[name];
  AsyncLocalStorage.prototype[name] = function (...args) {
    usedStorages.add(this);
    return Reflect.apply(use, this, args);
  };
}

export default class SpecEnvironment extends TestEnvironment {
  constructor(...args) {
    // Jest's global object is a proxy, which slows each use of a name such as `Object`. This one is ordinary.
    const { createContext } = vm;
    vm.createContext = () => createContext(vm.constants?.DONT_CONTEXTIFY);
    try {
      super(...args);
    } finally {
      vm.createContext = createContext;
    }
    // Jest raises Node's limit to 100 frames, and maps each frame to its source.
    this.global.Error.stackTraceLimit = 10;
  }

  async teardown() {
    await super.teardown();
    for (const storage of usedStorages) storage.disable();
    usedStorages.clear();
    for (const module of loadedModules.splice(0)) releaseImports(module);
  }
}
