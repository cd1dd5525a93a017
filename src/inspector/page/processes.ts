import type { Status } from '../server/page-data.js';
import { read, Refusal } from './server.js';

/** A round asks this often for each process that is known, before the one on show counts as missed. */
const TRIES_FOR_EACH = 4;
const MAX_TRIES = 40;
/** A load balancer that chooses at random may miss a healthy process for a round, but hardly for this many. */
const ROUNDS_UNTIL_GONE = 3;
const FORGET_AFTER_MS = 30_000;

export interface Answer {
  readonly status: Status;
  readonly at: Date;
}

export const nameOf = ({ host, pid }: Status['process']): string => `${host}, pid ${pid}`;

/** The processes that answer at the page's address. One is on show, and stays so until it has gone or the user picks another. */
export class Processes {
  shown: Answer | undefined;
  private readonly answers = new Map<string, Answer>();
  private missedRounds = 0;

  constructor(private readonly onReplaced: (gone: Answer, next: Answer) => void) {}

  /** Those that are not on show, and have answered lately. */
  get others(): Answer[] {
    return [...this.answers.values()].filter((answer) => answer !== this.shown);
  }

  show(id: string): void {
    this.shown = this.answers.get(id) ?? this.shown;
    this.missedRounds = 0;
  }

  /** One round: asks for the status until the process on show gives it. Throws if it does not, and none takes its place. */
  async ask(): Promise<void> {
    for (const { status, at } of this.others) {
      if (Date.now() - at.getTime() > FORGET_AFTER_MS) this.answers.delete(status.process.id);
    }
    let latest: Answer | undefined;
    let newcomer: Answer | undefined;
    let refusal: Refusal | undefined;
    for (let tries = 0; tries < Math.min(MAX_TRIES, TRIES_FOR_EACH * (this.answers.size + 1)); tries++) {
      try {
        latest = { status: await read<Status>('status'), at: new Date() };
      } catch (error) {
        if (!(error instanceof Refusal && error.isFromProxy)) throw error;
        refusal = error;
        continue;
      }
      const { id } = latest.status.process;
      if (!this.answers.has(id)) newcomer = latest;
      this.answers.set(id, latest);
      if (id === (this.shown?.status.process.id ?? id)) return this.show(id);
    }
    if (!latest) throw refusal!;
    if (!newcomer && ++this.missedRounds < ROUNDS_UNTIL_GONE) throw new Error('Only other processes answer.');
    const gone = this.shown!;
    this.answers.delete(gone.status.process.id);
    this.show((newcomer ?? latest).status.process.id);
    this.onReplaced(gone, this.shown!);
  }
}
