// The metadata that Nest's decorators set on a class. Any folder may import this file.

export const CONTROLLER_MARK = '__controller__';
export const INJECTABLE_MARK = '__injectable__';
