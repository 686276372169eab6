/** The commit of each release that a cluster must be able to upgrade from, oldest first. */
export const releases = [{ version: "0.1.0", commit: "7a621199b1fd677d4ecf99ee225d651fc8847e74" }] as const;
