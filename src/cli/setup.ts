import type { Command } from 'commander';

export function register(program: Command): void {
  program
    .command('setup')
    .description('build and install now what first use would')
    .option('--no-trainer', 'leave ONNX Runtime out')
    .option('--quiet', 'print only what is being built or installed')
    .addHelpText(
      'after',
      `
Examples:
  sealring setup
  MPICC=mpicc.mpich SEALRING_WITHOUT=ucx sealring setup --no-trainer`,
    )
    .action(async (flags: { trainer: boolean; quiet?: boolean }) => {
      const { buildAllParts } = await import('../setup/addon-build.js');
      const { locateOnnxRuntime } = await import('../setup/onnx-runtime.js');
      const { installAdvice, missingNeeds } = await import('../setup/system-packages.js');
      const { logToStderr } = await import('../setup/workspace.js');
      const parts = await buildAllParts(logToStderr);
      const runtime = flags.trainer ? await locateOnnxRuntime() : undefined;
      if (flags.quiet) return;
      for (const [part, path] of parts) {
        const isPlugin = part !== 'core' && part !== 'library';
        console.log(`${isPlugin ? `${part.toUpperCase()} plug-in` : part}: ${path}`);
      }
      if (runtime) console.log(`ONNX Runtime: ${runtime}`);
      const absent = missingNeeds(['optional']);
      for (const { what, without } of absent) console.log(`without ${what}, ${without}`);
      if (absent.length > 0) console.log(installAdvice(absent));
    });
}
