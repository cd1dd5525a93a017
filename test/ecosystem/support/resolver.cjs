const { dirname, isAbsolute, join, sep } = require('node:path');
const { env } = require('node:process');

const ownFolder = dirname(__dirname) + sep;
const sources = join(ownFolder, '../../src') + sep;

// Nest loads its optional packages if it finds them. Those in the checkout, above this folder, are of another major.
function resolveInstalled(request, options) {
  const path = options.defaultResolver(request, options);
  if (isAbsolute(path) && !path.startsWith(ownFolder)) {
    throw new Error(`${request} is not a dependency of test/ecosystem`);
  }
  return path;
}

/** Takes the library from `src`, and the library's peers from this folder. */
function resolveFromSource(request, options) {
  const entry = /^nestjs-advisor(?:\/(.+))?$/.exec(request);
  if (entry) return join(sources, `${entry[1] ?? 'index'}.ts`);
  if (!(options.basedir + sep).startsWith(sources)) return resolveInstalled(request, options);
  if (request.startsWith('.')) return options.defaultResolver(request.replace(/\.js$/, ''), options);
  return resolveInstalled(request, { ...options, basedir: ownFolder });
}

module.exports = env.FROM_SOURCE ? resolveFromSource : resolveInstalled;
