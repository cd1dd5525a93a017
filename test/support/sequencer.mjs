import TestSequencer from '@jest/test-sequencer';
import { readFileSync } from 'node:fs';

const collectsGarbage = ({ path }) => readFileSync(path, 'utf8').includes('--expose-gc');

/** Runs the specs that force garbage collections first, since each collection takes longer as a worker's heap fills. */
export default class extends TestSequencer {
  async sort(specs) {
    const sorted = await super.sort(specs);
    return [...sorted.filter(collectsGarbage), ...sorted.filter((spec) => !collectsGarbage(spec))];
  }
}
