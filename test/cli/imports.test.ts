import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, it } from 'vitest';
import { scratchFolder } from '../launch/fixtures.js';
import { ROOT, runCommand } from '../support/command.js';

const TRAINING = ['trainer', 'tfjs', 'kernels'];
const API = ['elastic', 'optimizer', 'backend/index'];
const BASE = ['setup', 'common'];

/** What each folder of src/ may import, beside itself. A name with a slash is one index of the backend. */
const ALLOWED = {
  cli: ['bench', 'doctor', ...TRAINING, 'launch', ...API, 'backend/toolkit', ...BASE],
  bench: [...TRAINING, 'launch', ...API, 'backend/toolkit', ...BASE],
  doctor: ['launch', 'optimizer', 'backend/index', 'backend/toolkit', ...BASE],
  ...Object.fromEntries(TRAINING.map((part) => [part, [...TRAINING, ...API, ...BASE]])),
  launch: ['backend/index', 'backend/seams', ...BASE],
  elastic: ['optimizer', 'backend/index', 'backend/seams', 'backend/links', 'common'],
  optimizer: ['backend/index', 'common'],
  backend: BASE,
  setup: ['common'],
  common: [],
};
const INDEXES = ['index', 'backend/index', 'backend/toolkit', 'backend/seams', 'backend/links'];
const PACKAGE_NAMES = ['sealring', 'sealring/trainer', 'sealring/tfjs'];
const FORMS = ["import { x } from '%';", "import type { X } from '%';", "export * from '%';", "await import('%');"];

const folder = scratchFolder();

it('lets imports point one way only', async () => {
  const parts = Object.keys(ALLOWED);
  const expected = [];
  const textOf = new Map();
  for (const from of parts) {
    for (const file of [`src/${from}/a.ts`, `src/${from}/deep/er/a.ts`]) {
      const lines = [];
      for (const to of [...parts, ...INDEXES, ...PACKAGE_NAMES].filter((part) => part.split('/')[0] !== from)) {
        const target = INDEXES.includes(to) ? `src/${to}.js` : `src/${to}/inner/b.js`;
        const name = PACKAGE_NAMES.includes(to) ? to : relative(dirname(file), target);
        for (const line of FORMS.map((form) => form.replace('%', name))) {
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
