// An ESLint rule for the folders outside `src/nest`, which may use only Nest's public API.

/** What identifies a provider or a module. Nest's `DiscoveryService` hands these out. */
const PUBLIC_MEMBERS = new Set(['token', 'name', 'metatype', 'host']);
const DEEP_IMPORT = /^@nestjs\/[^/]+\/./;
const METADATA_KEY = /^(__[a-z_]+__|self:\w+|microservices:\w+)$/;

export const noNestInternals = {
  create(context) {
    const services = context.sourceCode.parserServices;
    const refuse = (node, what) =>
      context.report({ node, message: `${what} is private to Nest. Use it through a function in src/nest.` });
    const checkMember = (object, { name }, node) => {
      if (!name || PUBLIC_MEMBERS.has(name)) return;
      const member = services.getTypeAtLocation(object).getNonNullableType().getProperty(name);
      const files = member?.declarations?.map((declaration) => declaration.getSourceFile().fileName) ?? [];
      if (files.some((file) => file.endsWith('src/nest/internals.ts'))) refuse(node, `"${name}"`);
    };
    return {
      Literal(node) {
        const isPrivate = DEEP_IMPORT.test(node.value) || METADATA_KEY.test(node.value);
        if (isPrivate && node.value !== '__proto__') refuse(node, `"${node.value}"`);
      },
      'MemberExpression[computed=false]': (node) => checkMember(node.object, node.property, node),
      'ObjectPattern > Property[computed=false]': (node) => checkMember(node.parent, node.key, node),
    };
  },
};
