// Installs the package as users do, in apps outside the checkout, and runs them.
// Arguments choose among the checks. `name:text` runs only the cases whose title, or the specs whose path, has that text.
import { rmSync } from 'node:fs';
import { BUILD_CHECKS } from './builds.js';
import { BUNDLE_CHECKS } from './bundles.js';
import { checkDocs, checkGettingStarted } from './docs.js';
import { checkEditedNest, checkRealNest } from './nest-versions.js';
import { checkObserve } from './observe.js';
import { PACKAGING_CHECKS } from './packaging.js';
import { fail } from './processes.js';
import { checkForgottenModule, checkNeverHangs, checkTwoCopies } from './set-up-faults.js';
import { checkTypes } from './types.js';
import { checkout, run, work } from './workspace.js';

const CHECKS = {
  ...PACKAGING_CHECKS,
  ...BUNDLE_CHECKS,
  ...BUILD_CHECKS,
  types: checkTypes,
  'real-nest': checkRealNest,
  'edited-nest': checkEditedNest,
  'two-copies': checkTwoCopies,
  'forgotten-module': checkForgottenModule,
  'never-hangs': checkNeverHangs,
  observe: checkObserve,
  docs: checkDocs,
  'getting-started': checkGettingStarted,
};

try {
  const chosen = (process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CHECKS)).map((argument) =>
    argument.split(':'),
  );
  for (const [name] of chosen) {
    if (!Object.hasOwn(CHECKS, name))
      throw new Error(`No check "${name}". Choose from ${Object.keys(CHECKS).join(', ')}.`);
  }
  run(checkout, 'npm', 'pack', '--loglevel=error', '--pack-destination', work);
  for (const [name, text] of chosen) {
    try {
      await CHECKS[name](text);
    } catch (error) {
      fail(name, error.message);
    }
  }
} finally {
  if (!process.env.KEEP_CONSUMERS) rmSync(work, { recursive: true, force: true });
}
