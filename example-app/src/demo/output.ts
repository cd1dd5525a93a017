import type { LoggerService } from '@nestjs/common';
import type { CallTree } from 'nestjs-advisor/inspector';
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

/** Prints a call, and below it its events and the calls that it made, in the order of time. */
export function printTree(call: CallTree, indent = ''): void {
  const line = (atMs: number, text: string): void =>
    print(`${atMs.toFixed(0).padStart(4)} ms`, indent + text);
  line(
    call.startMs,
    `${call.className}#${call.methodName}: ${call.outcome} in ${call.durationMs.toFixed(0)} ms`,
  );
  const parts = [
    ...call.events.map(({ atMs, type }) => ({ atMs, show: () => line(atMs, `  (${type})`) })),
    ...call.children.map((child) => ({ atMs: child.startMs, show: () => printTree(child, `${indent}  `) })),
  ];
  for (const { show } of parts.sort((a, b) => a.atMs - b.atMs)) show();
}

/** Prints the app's log with its levels, and without stack traces. */
export const labellingLogger: LoggerService = {
  log: (message) => print('log', String(message)),
  warn: (message) => print('WARNING', String(message)),
  error: (message) => print('ERROR', String(message)),
};
