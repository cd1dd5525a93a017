import { AdviceResolutionError, AdvisorError } from './advisor.error.js';

/** Gathers what is wrong with an app, so that one failed bootstrap shows all of it. */
export class Faults {
  private readonly byMessage = new Map<string, AdvisorError>();

  add(fault: AdvisorError): void {
    this.byMessage.set(fault.message, fault);
  }

  addAll(other: Faults): void {
    for (const fault of other.byMessage.values()) this.add(fault);
  }

  /** Runs the work, and adds an `AdvisorError` that it throws. Any other error is thrown on. */
  collect(work: () => unknown): void {
    try {
      work();
    } catch (error) {
      if (!(error instanceof AdvisorError)) throw error;
      this.add(error);
    }
  }

  throwIfAny(): void {
    const faults = [...this.byMessage.values()];
    this.byMessage.clear();
    const lead = faults.find((fault) => fault instanceof AdviceResolutionError) ?? faults[0];
    if (!lead) return;
    if (faults.length === 1) throw lead;
    const list = faults.map((fault) => `\n- ${fault.message}`).join('');
    const Kind = lead.constructor as typeof AdvisorError;
    throw new Kind(`The app's advice has ${faults.length} faults:${list}`, {
      cause: new AggregateError(faults),
    });
  }
}
