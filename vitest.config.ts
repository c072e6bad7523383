import { defineConfig } from 'vitest/config';
import { findTestPython } from './scripts/python-tools.js';

// scripts/sanitize.js preloads a sanitizer into the workers this way.
const workerEnv = JSON.parse(process.env.SEALRING_TEST_WORKER_ENV ?? '{}');

// Node parses these certificates at every start, which can triple its start-up time. No test leaves this machine.
delete process.env.NODE_EXTRA_CA_CERTS;
// Some tests load ONNX Runtime themselves, and it would report to its maker.
process.env.ORT_DISABLE_TELEMETRY = '1';

// The released commands are in both tiers, and choose their lines by the same variable.
const SLOW = 'test/**/*.slow.test.ts';
const files =
  process.env.SEALRING_TEST_PACE === 'slow'
    ? { include: [SLOW, 'test/release/commands.test.ts'] }
    : { include: ['test/**/*.test.ts'], exclude: [SLOW] };

// Empty where there is none, and the tests that need PyTorch are then skipped.
process.env.SEALRING_TEST_PYTHON = findTestPython() ?? '';

export default defineConfig({
  test: { ...files, testTimeout: 120_000, hookTimeout: 120_000, maxWorkers: 2, env: workerEnv },
});
