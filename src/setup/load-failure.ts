import { dirname } from 'node:path';
import { quote } from 'shlex';

/** What the system's loader says, the usual cause, and the remedy. A binary's folder holds only what can be rebuilt. */
const CAUSES: readonly [RegExp, (rebuild: string) => string][] = [
  [
    /failed to map segment|not permitted|Permission denied/,
    () => 'its file system may forbid programs (noexec): install the project on another one',
  ],
  [
    /cannot open shared object/,
    (rebuild) => `a library is gone or off the path: install it or load its module, or run \`${rebuild}\``,
  ],
  [
    /version `.*' not found|undefined symbol|wrong ELF class/,
    (rebuild) => `it was built on another system or for another Node: run \`${rebuild}\` on the oldest host`,
  ],
  [/invalid ELF|too short|truncated/, (rebuild) => `the file is damaged: run \`${rebuild}\``],
];

/** Explains why a binary that was built here did not load. Where the loader's words fit no cause, it lists them all. */
export function explainLoadFailure(path: string, { message }: Error): string {
  const rebuild = `rm -r ${quote(dirname(path))} && sealring setup`;
  const likely = CAUSES.filter(([symptom]) => symptom.test(message));
  const causes = (likely.length > 0 ? likely : CAUSES).map(([, explain]) => explain(rebuild));
  return `${path} did not load: ${message.replace(`${path}: `, '')}; ${causes.join('; or ')}`;
}
