import { defineConfig } from 'vitest/config';

// scripts/sanitize.js preloads a sanitizer into the workers this way.
const workerEnv = JSON.parse(process.env.SEALRING_TEST_WORKER_ENV ?? '{}');

export default defineConfig({
  test: { include: ['test/**/*.test.ts'], testTimeout: 120_000, hookTimeout: 120_000, maxWorkers: 2, env: workerEnv },
});
