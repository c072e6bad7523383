import { type Command, InvalidArgumentError, Option } from 'commander';
import type { StatusFlags } from '../status/index.js';
import { integer } from './arguments.js';

function oneHost(text: string): string {
  if (!/^[^\s,-][^\s,]*$/.test(text)) throw new InvalidArgumentError('expected one host, such as alpha or bob@alpha');
  // As in `run -H alpha:2`, the number is one of ranks.
  return text.replace(/^([^:]+):\d+$/, '$1');
}

export function register(program: Command): void {
  program
    .command('status')
    .description('show your running jobs, and which rank or link holds each back')
    .argument('[job]', 'the name of a job (default: all)')
    .option('-H, --host <host>', 'ask on this host of the job, through ssh', oneHost)
    .option('-p, --ssh-port <port>', 'its ssh port', integer(1, 65535))
    .option('-i, --ssh-identity-file <file>', 'private key for ssh')
    .option('--json', 'print every number as JSON')
    .addOption(new Option('--prometheus', "print metrics in Prometheus's text format").conflicts('json'))
    .option('--watch', 'ask again every 2 s')
    .addHelpText('after', '\nExamples:\n  sealring status\n  sealring status resnet -H alpha --watch')
    .action(async (job: string | undefined, flags: StatusFlags) =>
      (await import('../status/index.js')).showStatus(job, flags),
    );
}
