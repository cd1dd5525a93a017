const { Advise, AdvisorModule } = require('nestjs-advisor');
const { cell, decorate, start } = require('./support.js');

cell(async () => {
  class Nothing {
    before() {}
  }
  class Service {
    advised() {}
    plain() {}
  }
  const { advised, plain } = Service.prototype;
  decorate(Service, 'advised', [Advise(Nothing)]);
  const service = (await start({ imports: [AdvisorModule.forRoot()], providers: [Service, Nothing] })).get(
    Service,
  );
  return service.plain === plain && service.advised !== advised;
});
