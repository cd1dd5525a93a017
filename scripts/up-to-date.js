import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

function filesAt(path) {
  if (!existsSync(path)) return [];
  if (statSync(path).isFile()) return [path];
  return readdirSync(path)
    .sort()
    .flatMap((name) => filesAt(join(path, name)));
}

function digestOf(paths) {
  const hash = createHash('sha256');
  for (const file of paths.flatMap(filesAt)) hash.update(file).update(readFileSync(file));
  return hash.digest('hex');
}

/**
 * Calls `make`, unless the `inputs` and `outputs` are as they were when it last succeeded.
 * @param folder where that is recorded
 */
export async function update(folder, { inputs, outputs = [] }, make) {
  const record = join(folder, '.made-from');
  // Read before `make`, so that an input which is saved meanwhile counts as changed.
  const ofInputs = digestOf(inputs);
  const state = () => `${ofInputs} ${digestOf(outputs)}`;
  if (existsSync(record) && readFileSync(record, 'utf8') === state()) return;
  await make();
  writeFileSync(record, state());
}
