// Bundles the report's libraries into one module, with their licences: node scripts/bundle-charts.js [OUTPUT]
// They are more than fifty packages, which nobody should have to install to sum an array.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

const inPackage = (/** @type {string} */ path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

/** The name and licence of the package in a folder. @param {string} folder */
function notice(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
  const text = file ? readFileSync(join(folder, file), 'utf8').trim() : `Licence: ${license}`;
  return `/*! ${name} ${version}\n${text.replaceAll('*/', '* /')}\n*/`;
}

/** @param {{ moduleIds: string[] }} chunk */
function notices({ moduleIds }) {
  const folders = moduleIds.flatMap((id) => /^\/.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(id)?.[0] ?? []);
  return [...new Set(folders)].sort().map(notice).join('\n');
}

await build({
  input: inPackage('src/bench/report/libraries.ts'),
  platform: 'node',
  // linkedom looks for this package, and does without it.
  external: ['canvas'],
  logLevel: 'silent',
  output: { file: process.argv[2] ?? inPackage('dist/bench/report/libraries.js'), postBanner: notices, minify: true },
});
