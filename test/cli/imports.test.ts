import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, it } from 'vitest';
import { scratchFolder } from '../launch/fixtures.js';
import { ROOT, runCommand } from '../support/command.js';

const PUBLIC_API = 'index';
const USERS_OF_THE_API = ['trainer', 'tfjs', 'kernels'];

/** What each part of src/ may import, beside itself. */
const ALLOWED = {
  cli: ['bench', ...USERS_OF_THE_API, 'launch', PUBLIC_API, 'backend', 'setup'],
  bench: [...USERS_OF_THE_API, 'launch', PUBLIC_API, 'backend', 'setup'],
  ...Object.fromEntries(USERS_OF_THE_API.map((part) => [part, [...USERS_OF_THE_API, PUBLIC_API, 'setup']])),
  launch: [PUBLIC_API, 'backend', 'setup'],
  [PUBLIC_API]: ['backend', 'setup'],
  backend: ['setup'],
  setup: [],
};
const PACKAGE_NAMES = { [PUBLIC_API]: 'sealring', trainer: 'sealring/trainer', tfjs: 'sealring/tfjs' };
const FORMS = ["import { x } from '%';", "import type { X } from '%';", "export * from '%';", "await import('%');"];

const folder = scratchFolder();

it('lets imports point one way only', async () => {
  const parts = Object.keys(ALLOWED);
  const expected = [];
  const textOf = new Map();
  for (const from of parts) {
    const files = from === PUBLIC_API ? ['src/index.ts'] : [`src/${from}/a.ts`, `src/${from}/deep/er/a.ts`];
    for (const file of files) {
      const lines = [];
      for (const to of parts.filter((part) => part !== from)) {
        const path = relative(dirname(file), to === PUBLIC_API ? 'src/index.js' : `src/${to}/inner/b.js`);
        const names = [path.startsWith('.') ? path : `./${path}`, PACKAGE_NAMES[to]].filter(Boolean);
        for (const line of names.flatMap((name) => FORMS.map((form) => form.replace('%', name)))) {
          lines.push(line);
          if (!ALLOWED[from].includes(to)) expected.push(`${file}: ${line}`);
        }
      }
      mkdirSync(dirname(join(folder, file)), { recursive: true });
      writeFileSync(join(folder, file), lines.join('\n'));
      textOf.set(file, lines);
    }
  }
  copyFileSync(join(ROOT, 'biome.json'), join(folder, 'biome.json'));

  const flags = ['--vcs-enabled=false', '--reporter=github', '--max-diagnostics=none'];
  const { stdout } = await runCommand([join(ROOT, 'node_modules/.bin/biome'), 'lint', ...flags], { cwd: folder });
  const refused = [
    ...stdout.matchAll(/^::error title=lint\/style\/noRestrictedImports,file=.*?(src\/.+?),line=(\d+)/gm),
  ];
  expect(refused.map(([, file, line]) => `${file}: ${textOf.get(file)[line - 1]}`).sort()).toEqual(expected.sort());
});
