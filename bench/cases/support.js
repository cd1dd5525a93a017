/** A decorator as a team would write it. `wrap` gets the method and its names. */
const wrapping = (wrap) => (prototype, key, descriptor) => ({
  ...descriptor,
  value: wrap(descriptor.value, prototype.constructor.name, key),
});

const ORDER = {
  customer: { name: 'Jane Doe', email: 'jane@example.com' },
  items: [
    { sku: 'A-100', quantity: 2 },
    { sku: 'B-200', quantity: 1 },
  ],
  paymentToken: 'tok_12345678',
};

module.exports = { wrapping, ORDER };
