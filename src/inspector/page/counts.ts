import type { Status } from '../server/page-data.js';
import { withAttributes } from './dom.js';
import type { Tone } from './tones.js';

const sum = (counts: number[]): number => counts.reduce((total, count) => total + count, 0);

/** The events of the last minutes, by type and by the method, circuit, limit or cache that they are about. */
export class Counts {
  private readonly byType = new Map<string, Map<string, number[]>>();
  private readonly stepsInMinute: number;

  constructor({ series, stepMs }: Status) {
    for (const { type, subject, counts } of series) {
      this.byType.set(type, (this.byType.get(type) ?? new Map<string, number[]>()).set(subject, counts));
    }
    this.stepsInMinute = 60_000 / stepMs;
  }

  get types(): string[] {
    return [...this.byType.keys()];
  }

  subjectsOf(...types: string[]): string[] {
    return [...new Set(types.flatMap((type) => [...(this.byType.get(type)?.keys() ?? [])]))];
  }

  total(subject: string, ...types: string[]): number {
    return sum(types.map((type) => sum(this.stepsOf(subject, type))));
  }

  lastMinute(subject: string, ...types: string[]): number {
    return sum(types.map((type) => sum(this.stepsOf(subject, type).slice(-this.stepsInMinute))));
  }

  /** Stacked bars, the newest on the right. The figures stand beside it, so a screen reader skips it. */
  plot(subject: string, tones: Record<string, Tone>): SVGElement {
    const layers = Object.entries(tones).map(([type, tone]) => ({
      tone,
      steps: inPairs(this.stepsOf(subject, type)),
    }));
    const heights = Array.from({ length: BARS }, (_, bar) => sum(layers.map(({ steps }) => steps[bar] ?? 0)));
    const scale = HEIGHT / Math.max(1, ...heights);
    const drawn = new Array<number>(BARS).fill(0);
    const plot = svg('svg', { class: 'plot', viewBox: `0 0 ${BARS * 3} ${HEIGHT}`, 'aria-hidden': 'true' });
    for (const { tone, steps } of layers) {
      const bars = steps.map((count, bar) => {
        const bottom = HEIGHT - drawn[bar]! * scale;
        drawn[bar]! += count;
        return count > 0 ? `M${bar * 3} ${bottom}h2.2v${-Math.max(1, count * scale)}h-2.2z` : '';
      });
      plot.append(svg('path', { class: tone, d: bars.join('') }));
    }
    return plot;
  }

  private stepsOf(subject: string, type: string): number[] {
    return this.byType.get(type)?.get(subject) ?? [];
  }
}

const BARS = 30;
const HEIGHT = 20;

function inPairs(steps: number[]): number[] {
  return Array.from({ length: steps.length / 2 }, (_, bar) => sum(steps.slice(bar * 2, bar * 2 + 2)));
}

function svg(tag: string, attributes: Record<string, string>): SVGElement {
  return withAttributes(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes);
}
