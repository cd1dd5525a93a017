require('reflect-metadata');
const { setTimeout: sleep } = require('node:timers/promises');
const { Module } = require('@nestjs/common');
const { NestFactory } = require('@nestjs/core');

/** Compiles source, so that each class has code of its own, as the classes of a real app do. */
function compile(source, scope = {}) {
  return new Function(...Object.keys(scope), `'use strict'; return ${source}`)(...Object.values(scope));
}

function decorate(type, key, decorators) {
  const descriptor = Object.getOwnPropertyDescriptor(type.prototype, key);
  Object.defineProperty(type.prototype, key, Reflect.decorate(decorators, type.prototype, key, descriptor));
}

function moduleOf(metadata) {
  class BenchModule {}
  Module(metadata)(BenchModule);
  return BenchModule;
}

const start = (metadata) =>
  NestFactory.createApplicationContext(moduleOf(metadata), { logger: false, abortOnError: false });

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Nanoseconds a call in the fastest round, which is the one that other processes disturbed least. */
async function fastestRound(call, { isAsync = false, rounds = 30, calls = 20_000 } = {}) {
  let fastest = Infinity;
  for (let round = 0; round < rounds; round++) {
    const began = performance.now();
    if (isAsync) for (let count = 0; count < calls; count++) await call();
    else for (let count = 0; count < calls; count++) call();
    fastest = Math.min(fastest, performance.now() - began);
  }
  return (fastest * 1e6) / calls;
}

/** The heap, after collection, before and after the last of six batches. The others warm up code and tables. */
async function heapOverBatches(runBatch) {
  const heaps = [];
  for (let batch = 0; batch < 6; batch++) {
    await runBatch();
    for (let pass = 0; pass < 4; pass++) {
      await sleep(20);
      globalThis.gc();
    }
    heaps.push(process.memoryUsage().heapUsed);
  }
  return heaps.slice(-2);
}

/** Runs one cell with the JSON argument of this process, and prints its result as JSON. */
function cell(measure) {
  measure(JSON.parse(process.argv[2])).then((result) => console.log(JSON.stringify(result)));
}

module.exports = { compile, decorate, moduleOf, start, times, median, fastestRound, heapOverBatches, cell };
