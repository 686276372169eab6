/** A commit of several writes, or a statement of several rows, carries at most this much, which bounds its time. */
export const MAX_COMMIT_BYTES: number = 1024 * 1024;

/** Groups of at most `MAX_COMMIT_BYTES`, in order. An item that is larger is alone in its group. */
export function splitBySize<Item>(items: readonly Item[], sizeOf: (item: Item) => number): Item[][] {
  const groups: Item[][] = [];
  let room = -1;
  for (const item of items) {
    const size = sizeOf(item);
    if (size > room) {
      groups.push([]);
      room = MAX_COMMIT_BYTES;
    }
    groups.at(-1)?.push(item);
    room -= size;
  }
  return groups;
}
