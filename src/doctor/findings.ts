export interface Finding {
  readonly topic: string;
  readonly state: 'ok' | 'warning' | 'problem';
  readonly text: string;
  /** What to do, unless all is well. */
  readonly remedy?: string;
}

export interface HostFindings {
  readonly host: string;
  readonly findings: readonly Finding[];
}

export const ok = (topic: string, text: string): Finding => ({ topic, state: 'ok', text });
export const warning = (topic: string, text: string, remedy: string): Finding => ({
  topic,
  state: 'warning',
  text,
  remedy,
});

export const problem = (topic: string, text: string, remedy: string): Finding => ({
  ...warning(topic, text, remedy),
  state: 'problem',
});

export const hasProblem = (hosts: readonly HostFindings[]): boolean =>
  hosts.some(({ findings }) => findings.some(({ state }) => state === 'problem'));

/** Turns an error into a finding. Our errors end in their remedy, after a semicolon. */
export function failure(topic: string, error: unknown, fallback: string): Finding {
  const [text, ...remedy] = (error as Error).message.split(/; (?![^(]*\))/);
  return problem(topic, text, remedy.join('; ') || fallback);
}

export function renderFindings(hosts: readonly HostFindings[]): string {
  // Names come from other machines, so control characters are removed before they reach the terminal.
  const plain = (text: string): string => text.replace(/\p{Cc}+/gu, ' ');
  const width = Math.max(...hosts.flatMap(({ findings }) => findings.map(({ topic }) => topic.length)));
  const lines = ({ topic, state, text, remedy }: Finding): string[] => [
    `  ${state.padEnd(8)} ${plain(topic).padEnd(width)}  ${plain(text)}`,
    ...(remedy ? [`${' '.repeat(width + 13)}remedy: ${plain(remedy)}`] : []),
  ];
  return hosts.map(({ host, findings }) => [plain(host), ...findings.flatMap(lines)].join('\n')).join('\n\n');
}
