import { distance } from "fastest-levenshtein";

/** A sentence, with a leading space, that names the known word nearest to a misspelt one; or "" if none is near. */
export function didYouMean(word: string, known: Iterable<string>): string {
  const typed = word.slice(0, 200).toLowerCase();
  let nearest: string | undefined;
  let least = Math.max(2, Math.floor(typed.length / 3)) + 1;
  for (const candidate of known) {
    const edits = distance(typed, candidate.toLowerCase());
    if (edits < least) [nearest, least] = [candidate, edits];
  }
  return nearest === undefined ? "" : ` Did you mean "${nearest}"?`;
}
