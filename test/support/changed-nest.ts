import { InstanceLoader } from '@nestjs/core/injector/instance-loader.js';
import { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';

// Changes to the real Nest that leave it working, and fail the library's self-test. Each gives a function that undoes it.

/** It is found before the library has hooked into any provider. */
export function changeAMethodsParameters() {
  const method = InstanceWrapper.prototype.getInstanceByContextId;
  const { length } = method;
  Object.defineProperty(method, 'length', { value: length + 1 });
  return () => void Object.defineProperty(method, 'length', { value: length });
}

/** It is found last of all, when Nest has made providers through the library's hooks. */
export function hideLazyLoads() {
  const prototype: any = InstanceLoader.prototype;
  const { createInstancesOfDependencies, createInstances } = prototype;
  prototype.createInstancesOfDependencies = function (...args) {
    const unwatched = Object.create(this, { createInstances: { value: createInstances } });
    return createInstancesOfDependencies.apply(unwatched, args);
  };
  return () => void (prototype.createInstancesOfDependencies = createInstancesOfDependencies);
}
