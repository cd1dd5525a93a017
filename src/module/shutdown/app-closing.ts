import { Injectable } from '@nestjs/common';

/** Tells built-in advice that its app has closed, which is after the last shutdown hook. */
@Injectable()
export class AppClosing {
  isClosed = false;
  private readonly listeners = new Set<() => void>();

  /** Returns the function that stops listening. */
  onClose(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  close(): void {
    this.isClosed = true;
    for (const listener of this.listeners) listener();
  }
}
