/** What the hosts' agents saw of their networks. */
export interface NetworkSurvey {
  /** Interfaces whose address is the same on several hosts, as with container bridges. They reach no other host. */
  ambiguous: string[];
  /** The other interfaces and the RDMA ports, as UCX names them. */
  usable: string[];
}

/** Each report holds one host's lines of `ip -o -4 address` and its paths under /sys/class/infiniband. */
export function surveyNetworks(reports: readonly string[]): NetworkSurvey {
  const hosts = reports.map((report) =>
    [...report.matchAll(/^\d+:\s+([\w.-]+)\S*\s+inet\s+([\d.]+)/gm)]
      .map(([, name, address]) => ({ name, address }))
      .filter(({ name }) => name !== 'lo'),
  );
  // Two names for one machine report the same addresses, and count once.
  const machines = new Map(hosts.map((host) => [host.map(({ address }) => address).join(), host]));
  const links = [...machines.values()].flat();
  const machinesWith = new Map<string, number>();
  for (const machine of machines.values()) {
    for (const address of new Set(machine.map((link) => link.address))) {
      machinesWith.set(address, (machinesWith.get(address) ?? 0) + 1);
    }
  }
  const ambiguous = new Set(links.filter(({ address }) => machinesWith.get(address) !== 1).map(({ name }) => name));
  const ports = [...reports.join('\n').matchAll(/^\/sys\/class\/infiniband\/(\w+)\/ports\/(\d+)$/gm)];
  const usable = new Set([...ports.map(([, card, port]) => `${card}:${port}`), ...links.map(({ name }) => name)]);
  return { ambiguous: [...ambiguous], usable: [...usable].filter((name) => !ambiguous.has(name)) };
}
