import { getOrAdd } from '../../../reflect/objects.js';

/**
 * Leads from a tenant and the values of a key to the id of an entry in memory. To build that id and hash it anew would be a
 * third of the cost of a hit. Each partition has a tree. Its entries all have a tenant or all have none, so no tenant can pass
 * for a value.
 */
export class IdTree {
  /** The id of the entry whose key ends at this branch. */
  private id: string | undefined;
  private branches: Map<unknown, IdTree> | undefined;

  /** @param part the tenant or value by which `parent` leads here */
  constructor(
    private readonly parent?: IdTree,
    private readonly part?: unknown,
  ) {}

  find(tenant: string | undefined, values: readonly unknown[]): string | undefined {
    let branch = tenant === undefined ? this : this.branches?.get(tenant);
    for (let index = 0; index < values.length; index++) branch = branch?.branches?.get(values[index]);
    return branch?.id;
  }

  /** Gives the branch to `remove` when the entry goes. */
  add(tenant: string | undefined, values: readonly unknown[], id: string): IdTree {
    let branch = tenant === undefined ? this : this.branchFor(tenant);
    for (const value of values) branch = branch.branchFor(value);
    branch.id = id;
    return branch;
  }

  /** Forgets this branch's id, and the branches that lead to no other. */
  remove(): void {
    this.id = undefined;
    this.prune();
  }

  private branchFor(part: unknown): IdTree {
    return getOrAdd((this.branches ??= new Map<unknown, IdTree>()), part, () => new IdTree(this, part));
  }

  private prune(): void {
    if (!this.parent || this.id !== undefined || this.branches?.size) return;
    this.parent.branches!.delete(this.part);
    this.parent.prune();
  }
}
