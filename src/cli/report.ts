import { basename } from 'node:path';
import type { Command } from 'commander';

export function register(program: Command): void {
  program
    .command('report')
    .description('draw benchmark results on one self-contained page')
    .argument('<results...>', 'JSON files from `sealring bench`')
    .option('-o, --output <file>', 'an .html page, or an .md file of tables', 'report.html')
    .addHelpText('after', '\nExample:\n  sealring report allreduce.json miniamr.json -o report.html')
    .action(async (paths: string[], { output }: { output: string }) => {
      const { readResult } = await import('../bench/results/files.js');
      const { checkReportOutput, writeReport } = await import('../bench/report/write.js');
      checkReportOutput(output, { 'a result': paths });
      const namesDiffer = new Set(paths.map((path) => basename(path))).size === paths.length;
      writeReport(
        output,
        paths.map((path) => ({ name: namesDiffer ? basename(path) : path, result: readResult(path) })),
      );
    });
}
