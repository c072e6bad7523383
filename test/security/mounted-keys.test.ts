// Key files as Kubernetes mounts them: root's, read-only, and open to the pod's fsGroup.
import { chmodSync, chownSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { scratchFolder } from '../launch/fixtures.js';
import { canEmulate } from '../support/cluster.js';
import { runCommand } from '../support/command.js';

const [USER, POD_GROUP] = [1000, 2000];
const folder = scratchFolder();
const ACCEPTED = /^accepted$/;
const WITHOUT_CHMOD = /^(?!.*chmod).*is open to other users .*defaultMode: 0400/;

const CASES = [
  { mode: 0o440, reader: USER, outcome: ACCEPTED },
  { mode: 0o440, reader: 0, outcome: ACCEPTED },
  { mode: 0o640, reader: USER, outcome: ACCEPTED },
  { mode: 0o640, reader: 0, outcome: ACCEPTED },
  { mode: 0o644, reader: USER, outcome: WITHOUT_CHMOD },
  { mode: 0o444, reader: 0, outcome: WITHOUT_CHMOD },
  { mode: 0o460, reader: USER, outcome: WITHOUT_CHMOD },
  { mode: 0o440, reader: 0, group: 3000, outcome: WITHOUT_CHMOD },
  { mode: 0o440, reader: USER, owner: 1001, outcome: /is open to other users \(mode 0440\); mount or copy/ },
  { mode: 0o400, reader: USER, outcome: /cannot be read .*fsGroup/ },
];

it.skipIf(!canEmulate || process.geteuid?.() !== 0)(
  "accepts root's key for the pod's group, and no wider",
  async () => {
    const secrets = join(folder, 'secret');
    mkdirSync(secrets);
    for (const each of [folder, secrets]) chmodSync(each, 0o755);
    const reads = CASES.map(({ mode, reader, owner = 0, group = POD_GROUP }, index) => {
      const path = join(secrets, `key${index}`);
      writeFileSync(path, 'ab'.repeat(32));
      chownSync(path, owner, group);
      chmodSync(path, mode);
      return { path, reader };
    });
    const script = `import { readKeyFile } from 'sealring';
    process.setgroups([${POD_GROUP}]);
    for (const { path, reader } of ${JSON.stringify(reads)}) {
      process.seteuid(reader);
      try { console.log(readKeyFile(path)[0] === 0xab && 'accepted'); } catch (error) { console.log(error.message); }
      process.seteuid(0);
    }`;
    const mount = ['unshare', '-m', 'sh', '-c', 'mount --bind -o ro "$0" "$0" && exec "$@"', secrets];
    const { stdout, stderr } = await runCommand([...mount, process.execPath, '--input-type=module', '-e', script]);
    expect(stdout.trim().split('\n'), stderr).toEqual(CASES.map(({ outcome }) => expect.stringMatching(outcome)));
  },
);
