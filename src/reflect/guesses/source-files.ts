import { readFileSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { getOrAdd } from '../objects.js';
import type { Origin } from '../origin.js';

/** `Name = createAdvisor`, also with a type, or as a compiler writes it: `exports.Name = (0, library.createAdvisor)`. */
const CONSTANT = /([\w$]+)\s*(?::[^=]+)?=\s*(?:\(0,\s*)?(?:[\w$]+\.)?(?:createAdvisor|combineAdvisors)\b/;
/** A longer line is taken to be minified. It has lost its names, and would be slow to search. */
const MAX_LINE = 2000;

/**
 * Finds the names and lines of decorators in the user's source files, for `describe`. Each file is read once.
 *
 * If wrong, a description lacks a decorator's name, or gives another line.
 */
export class SourceFiles {
  private readonly files = new Map<string, readonly string[]>();
  /** By file and then by word: the indexes of the lines that have the word. */
  private readonly words = new Map<string, Map<string, number[]>>();

  /** The name of the constant to which the call of `createAdvisor` or `combineAdvisors` at the origin is assigned. */
  constantAt({ position }: Origin): string | undefined {
    if (!position) return undefined;
    const lines = this.linesOf(position.file);
    const [before = '', line = ''] = [lines[position.line - 2], lines[position.line - 1]];
    return CONSTANT.exec(before.trimEnd().endsWith('=') ? before + line : line)?.[1];
  }

  /**
   * The `file:line` of a decorator. SWC's source maps leave decorators out, so the origin's line may be another's. The
   * decorator is then looked for above what it decorates.
   * @param decorated as `Shop` or `Shop#buy`
   */
  locate(origin: Origin, decorator: string, decorated: string): string {
    const { position } = origin;
    if (!position) return origin.toString();
    const { file, line } = position;
    const lines = this.linesOf(file);
    if (lines[line - 1]?.includes(decorator)) return `${file}:${line}`;
    const [className = '', key] = decorated.split('#');
    const classes = this.linesWith(file, className, '\\bclass\\s+%(?![\\w$])');
    const members = key ? this.linesWith(file, key, '(?<![\\w$.@])%\\s*[(<]') : [];
    const mentions = this.indexOf(file).get(decorator) ?? [];
    const found = classes.flatMap((classAt) => {
      const [from, to] = key ? [classAt, members.find((index) => index >= classAt) ?? -1] : [0, classAt];
      return mentions.filter((index) => from <= index && index <= to).slice(-1);
    });
    // If several classes have the name, take the last match above the origin's line.
    const index = found.filter((one) => one < line).at(-1) ?? found[0] ?? line - 1;
    return `${file}:${index + 1}`;
  }

  /** @param pattern what the line has to match, with `%` for the word */
  private linesWith(file: string, word: string, pattern: string): number[] {
    const indexes = this.indexOf(file).get(word);
    if (!indexes) return [];
    const regExp = new RegExp(pattern.replace('%', () => word.replaceAll('$', '\\$')));
    return indexes.filter((index) => regExp.test(this.linesOf(file)[index]!));
  }

  private indexOf(file: string): Map<string, number[]> {
    return getOrAdd(this.words, file, () => {
      const words = new Map<string, number[]>();
      for (const [index, line] of this.linesOf(file).entries()) {
        if (/^\s*(\/[/*]|\*\s)/.test(line)) continue;
        for (const word of new Set(line.match(/[\w$]+/g))) getOrAdd(words, word, () => []).push(index);
      }
      return words;
    });
  }

  private linesOf(file: string): readonly string[] {
    return getOrAdd(this.files, file, () => {
      try {
        const lines = isAbsolute(file) ? readFileSync(file, 'utf8').split('\n') : [];
        return lines.map((line) => (line.length > MAX_LINE ? '' : line));
      } catch {
        // A source map may name a file that was not deployed. Only what the stack says is known then.
        return [];
      }
    });
  }
}
