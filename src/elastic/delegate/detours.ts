/** Which neighbours have a link to whom, so that two processes with no link of their own can talk through a third. */

import type { Link } from '../../backend/links/index.js';

export class Detours {
  /** For each process, the links whose other ends have a link to it. The first is the one in use. */
  private readonly ways = new Map<string, Set<Link>>();

  /** `onChange` is called when the detour in use has come, gone, or may have lost messages. */
  constructor(private readonly onChange: (id: string) => void) {}

  to(id: string): Link | undefined {
    return this.ways.get(id)?.values().next().value;
  }

  add(id: string, through: Link): void {
    this.ways.set(id, (this.ways.get(id) ?? new Set<Link>()).add(through));
    if (this.to(id) === through) this.onChange(id);
  }

  remove(id: string, through: Link): void {
    const wasInUse = this.to(id) === through;
    const ways = this.ways.get(id);
    ways?.delete(through);
    if (ways?.size === 0) this.ways.delete(id);
    if (wasInUse) this.onChange(id);
  }

  removeAll(through: Link): void {
    for (const id of [...this.ways.keys()]) this.remove(id, through);
  }
}
