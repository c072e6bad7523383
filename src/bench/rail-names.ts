/** Only RDMA devices are named with a port, as in `mlx5_0:1`. `tcp:eth0` and `ucx:eth0` name a transport. */
export const isRdmaRail = (name: string): boolean => name.replace(/^(tcp|ucx):/, '').includes(':');

/** Whether UCX drives this rail. */
export const isUcxRail = (name: string): boolean => name.startsWith('ucx:') || isRdmaRail(name);
