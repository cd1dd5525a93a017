import type { LoggerService } from '@nestjs/common';
import type { Quote } from './source.js';

let steps = 0;

/** Every line of a step says at its left what it is. */
export function print(label: string, text: string): void {
  console.log(`  ${label.padEnd(9)}${text}`);
}

export function step(title: string, ...quotes: Quote[]): void {
  console.log(`\n${++steps}. ${title}\n`);
  for (const { file, lines } of quotes) {
    print('code', `// ${file}`);
    for (const line of lines) print('', line);
  }
  if (quotes.length > 0) console.log();
}

/** Prints the app's log with its levels, and without stack traces. */
export const labellingLogger: LoggerService = {
  log: (message) => print('log', String(message)),
  warn: (message) => print('WARNING', String(message)),
  error: (message) => print('ERROR', String(message)),
};
