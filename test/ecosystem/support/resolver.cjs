const { dirname, isAbsolute, sep } = require('node:path');

const ownFolder = dirname(__dirname) + sep;

// Nest loads its optional packages if it finds them. Those in the checkout, above this folder, are of another major.
module.exports = (request, options) => {
  const path = options.defaultResolver(request, options);
  if (isAbsolute(path) && !path.startsWith(ownFolder)) {
    throw new Error(`${request} is not a dependency of test/ecosystem`);
  }
  return path;
};
