/** The endpoint by which a silo tells its clients about the cluster, after the welcome and at each change. */
export const CLUSTER_NEWS = "cluster.news";

export interface ClusterNews {
  readonly version: number;
  /** The silos that have not ended. */
  readonly silos: readonly { readonly id: string; readonly isActive: boolean }[];
  /** The silos that were evicted lately. They will answer nothing more. */
  readonly dead: readonly string[];
  /** Any silo that hosts one of these takes its calls. */
  readonly statelessTypes: readonly string[];
}
