// Builds the core with sanitizers, and runs the native tests, the C programs and two Node programs under them.
//   node scripts/sanitize.js          AddressSanitizer and UBSan
//   node scripts/sanitize.js thread   ThreadSanitizer
import { execFileSync, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const MODES = {
  address: {
    sanitizers: 'address,undefined',
    runtime: 'libasan.so',
    // Node and MPI leave memory to the system at exit; the soak watches for growth instead.
    options: { ASAN_OPTIONS: 'detect_leaks=0', UBSAN_OPTIONS: 'print_stacktrace=1' },
    optionsInC: { UBSAN_OPTIONS: 'print_stacktrace=1' },
  },
  thread: {
    sanitizers: 'thread',
    runtime: 'libtsan.so',
    // Node and MPI are not instrumented, so their own synchronisation cannot be seen.
    options: { TSAN_OPTIONS: 'halt_on_error=1 ignore_noninstrumented_modules=1' },
    optionsInC: { TSAN_OPTIONS: 'halt_on_error=1' },
  },
};
const NATIVE_TESTS = ['frames', 'ciphers', 'tampering', 'fuzz', 'sockets-fuzz'].map(
  (name) => `test/security/${name}.test.ts`,
);

const mode = MODES[process.argv[2] ?? 'address'];
if (!mode) {
  console.error(`usage: node scripts/sanitize.js [${Object.keys(MODES).join('|')}]`);
  process.exit(2);
}
process.chdir(fileURLToPath(new URL('..', import.meta.url)));
process.env.SEALRING_SANITIZE = mode.sanitizers;
await (await import('../dist/setup/addon-build.js')).buildAllParts(console.log);

// The runtime must be loaded first, and it cannot intercept exceptions unless the C++ library comes with it.
const locate = (library) =>
  execFileSync(process.env.CXX || 'c++', [`-print-file-name=${library}`], { encoding: 'utf8' });
const variables = {
  ...mode.options,
  LD_PRELOAD: [mode.runtime, 'libstdc++.so'].map((name) => locate(name).trim()).join(' '),
};
const sanitizedNode = ['env', ...Object.entries(variables).map((entry) => entry.join('=')), process.execPath];

function run([program, ...args], env = {}) {
  const { status } = spawnSync(program, args, { stdio: 'inherit', env: { ...process.env, ...env } });
  if (status !== 0) process.exit(status ?? 1);
}

// Vitest hands these variables to its workers alone, so its own bundler runs at full speed.
run([process.execPath, 'node_modules/vitest/vitest.mjs', 'run', ...NATIVE_TESTS, 'test/rails/channel.test.ts'], {
  SEALRING_TEST_WORKER_ENV: JSON.stringify(variables),
});
// The C programs are linked with the runtime. With no Node in their processes, leaks count, and so does every race.
run(
  [
    process.execPath,
    'node_modules/vitest/vitest.mjs',
    'run',
    'test/door/calls.test.ts',
    'test/messages/client.test.ts',
  ],
  mode.optionsInC,
);
for (const program of [['test/ranks/soak.js', '1000'], ['test/ranks/compressed-overlap.js']]) {
  run([process.execPath, 'dist/cli/main.js', 'run', '--emulate', '2+1', ...sanitizedNode, ...program]);
}
