// The arguments of a service in a large shop app: the request's context, and an entity with its relations.
const { IncomingMessage } = require('node:http');
const { Socket } = require('node:net');
const { times } = require('../support.js');

const TOKEN = 'tok_12345678';

const entity = (name) =>
  ({
    [name]: class {
      constructor(id, fields) {
        Object.assign(this, { createdAt: new Date(1.7e12), updatedAt: new Date(1.71e12), id, ...fields });
      }
    },
  })[name];
const [Channel, Zone, Customer, Order, OrderLine, ProductVariant] =
  'Channel Zone Customer Order OrderLine ProductVariant'.split(' ').map(entity);

class RequestContext {
  constructor(fields) {
    Object.assign(this, fields);
  }
}

function request() {
  const headers = {
    host: 'shop.example.com',
    'user-agent': 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0',
    accept: 'application/json',
    'content-type': 'application/json',
    origin: 'https://shop.example.com',
    authorization: `Bearer ${TOKEN}`,
    cookie: 'session=0f1e2d3c4b5a69788796a5b4c3d2e1f0',
  };
  return Object.assign(new IncomingMessage(new Socket()), {
    method: 'POST',
    url: '/shop-api?languageCode=en',
    headers,
    rawHeaders: Object.entries(headers).flat(),
    body: { operationName: 'AddItem', variables: { variantId: '17', quantity: 2 } },
  });
}

function context() {
  const permissions = ['Catalog', 'Customer', 'Order', 'Promotion', 'Settings', 'Zone'].flatMap((subject) =>
    ['Create', 'Read', 'Update', 'Delete'].map((verb) => verb + subject),
  );
  const channel = new Channel(1, {
    code: 'default-channel',
    token: 'e3b0c44298fc1c149afb',
    defaultLanguageCode: 'en',
    availableLanguageCodes: ['en', 'de', 'fr'],
    defaultCurrencyCode: 'EUR',
    pricesIncludeTax: true,
    defaultTaxZone: new Zone(1, { name: 'Europe', customFields: {} }),
    defaultShippingZone: new Zone(2, { name: 'World', customFields: {} }),
    customFields: {},
  });
  const user = {
    id: 7,
    identifier: 'jane@example.com',
    verified: true,
    channelPermissions: [{ id: 1, token: channel.token, code: channel.code, permissions }],
  };
  return new RequestContext({
    apiType: 'shop',
    channel,
    session: { id: 91, token: TOKEN, expires: new Date(1.8e12), activeOrderId: 42, user },
    req: request(),
    languageCode: 'en',
    currencyCode: 'EUR',
    isAuthorized: true,
    translate: (key) => key,
  });
}

function order() {
  const line = (index) =>
    new OrderLine(index, {
      quantity: 2,
      listPrice: 4999,
      taxLines: [{ description: 'Standard Tax Europe', taxRate: 20 }],
      adjustments: [],
      productVariant: new ProductVariant(index, {
        sku: `L2201${index}`,
        name: `Laptop 13 inch, model ${index}`,
        enabled: true,
        productId: 3,
        customFields: {},
      }),
    });
  return new Order(42, {
    code: 'W7Q2KX9TB4MZ',
    state: 'AddingItems',
    active: true,
    couponCodes: [],
    currencyCode: 'EUR',
    subTotal: 29_994,
    customer: new Customer(7, { firstName: 'Jane', lastName: 'Doe', emailAddress: 'jane@example.com' }),
    shippingAddress: {
      fullName: 'Jane Doe',
      streetLine1: '1 Main Street',
      city: 'Berlin',
      countryCode: 'DE',
    },
    lines: times(3, line),
  });
}

module.exports = { shopArguments: () => [context(), order()] };
