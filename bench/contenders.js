const { compile } = require('./support.js');

// Each contender does the same work for each advice: it adds one to a tally around the call, or one before it
// and one after it has succeeded.

function wrapperSource(style, isAsync, call) {
  if (style === 'around') return `tally.count++; return ${call};`;
  if (isAsync) return `tally.count++; return ${call}.then((result) => { tally.count++; return result; });`;
  return `tally.count++; const result = ${call}; tally.count++; return result;`;
}

/** Each gives the module to import, and makes advice: a decorator and the provider behind it. */
module.exports = {
  plain: () => ({ imports: [], advice: () => ({ decorator: () => undefined, providers: [] }) }),

  handwritten: () => ({
    imports: [],
    advice: (name, style, isAsync, tally) => ({
      providers: [],
      decorator: compile(
        `function ${name}(target, key, descriptor) {
          const method = descriptor.value;
          descriptor.value = function (...args) { ${wrapperSource(style, isAsync, 'method.apply(this, args)')} };
        }`,
        { tally },
      ),
    }),
  }),

  toss() {
    const { AopModule, Aspect, createDecorator } = require('@toss/nestjs-aop');
    return {
      imports: [AopModule],
      advice(name, style, isAsync, tally) {
        const body = wrapperSource(style, isAsync, 'method(...args)');
        const type = compile(`class ${name} { wrap({ method }) { return (...args) => { ${body} }; } }`, {
          tally,
        });
        Aspect(name)(type);
        return { providers: [type], decorator: (...target) => createDecorator(name)(...target) };
      },
    };
  },

  advisor() {
    const { Advise, AdvisorModule } = require('nestjs-advisor');
    return {
      imports: [AdvisorModule.forRoot()],
      advice(name, style, _isAsync, tally) {
        const hooks =
          style === 'around'
            ? 'around(call) { tally.count++; return call.proceed(); }'
            : 'before() { tally.count++; } after() { tally.count++; }';
        const type = compile(`class ${name} { ${hooks} }`, { tally });
        return { providers: [type], decorator: (...target) => Advise(type)(...target) };
      },
    };
  },
};
