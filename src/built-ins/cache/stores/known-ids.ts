import { getOrAdd } from '../../../reflect/objects.js';
import { isShortPrimitive, type Address } from '../keys/address.js';

/** Stands for the addresses that begin with the same parts: a partition, a tenant if there is one, and the key's values. */
export class Branch {
  /** The id of the address that ends here. */
  id: string | undefined;
  next: Map<unknown, Branch> | undefined;

  constructor(
    readonly parent?: Branch,
    readonly part?: unknown,
  ) {}
}

/** Each value of a key costs a `Map`, so longer keys are left out. */
const MAX_VALUES = 4;

/**
 * A tree that leads from the parts of an address to its id. To build the id and hash it anew would be a third of the cost
 * of a hit. It takes only addresses with no tags and a key of a few short primitives, as most are.
 */
export class KnownIds {
  private readonly root = new Branch();

  find({ partition, tenant, values, tags }: Address): string | undefined {
    if (tags.length > 0) return undefined;
    let branch = this.root.next?.get(partition);
    // The entries of one partition all have a tenant or all have none, so no tenant can pass for a value.
    if (tenant !== undefined) branch = branch?.next?.get(tenant);
    for (let index = 0; index < values.length; index++) branch = branch?.next?.get(values[index]);
    return branch?.id;
  }

  /** Gives the branch to `delete` when the entry goes, or nothing if the tree does not take the address. */
  add({ partition, tenant, values, tags }: Address, id: string): Branch | undefined {
    if (tags.length > 0 || values.length > MAX_VALUES || !values.every(isShortPrimitive)) return undefined;
    let branch = childOf(this.root, partition);
    if (tenant !== undefined) branch = childOf(branch, tenant);
    for (const value of values) branch = childOf(branch, value);
    branch.id = id;
    return branch;
  }

  /** Forgets an id, and the branches that lead to no other. */
  delete(end: Branch): void {
    end.id = undefined;
    for (
      let branch = end;
      branch.parent && branch.id === undefined && !branch.next?.size;
      branch = branch.parent
    ) {
      branch.parent.next!.delete(branch.part);
    }
  }
}

function childOf(parent: Branch, part: unknown): Branch {
  return getOrAdd((parent.next ??= new Map<unknown, Branch>()), part, () => new Branch(parent, part));
}
