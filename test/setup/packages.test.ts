import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { scratchFolder } from '../launch/fixtures.js';
import { runCommand } from '../support/command.js';

const folder = scratchFolder();

it.skipIf(process.arch !== 'x64').each(['libipsec-mb1', 'libipsec-mb2'])(
  'names and installs %s where apt offers that',
  async (offered) => {
    const bin = join(folder, offered);
    mkdirSync(bin);
    const standIns = {
      'apt-cache': `test "$2" = ${offered} && echo Package: $2`,
      'apt-get': `echo "$@" >>${bin}/calls`,
      sudo: 'shift; exec "$@"',
      ldconfig: 'true',
    };
    for (const [name, body] of Object.entries(standIns)) {
      writeFileSync(join(bin, name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
    }
    const script = `import { installAdvice, installWithApt, missingNeeds } from './src/setup/system-packages.js';
      const needs = missingNeeds(['optional']).filter(({ what }) => what === 'ipsec-mb');
      console.log(installAdvice(needs));
      installWithApt(needs, () => {});`;
    const env = { PATH: `${bin}:${process.env.PATH}` };
    const { stdout, stderr } = await runCommand([process.execPath, '--input-type=module', '-e', script], { env });
    expect(stdout, stderr).toContain(`apt-get install ${offered}\n`);
    expect(readFileSync(join(bin, 'calls'), 'utf8')).toMatch(new RegExp(`install .* ${offered}\n$`));
  },
);
