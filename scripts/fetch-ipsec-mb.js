// Gives a clone the ipsec-mb that the tarball holds. Before release 2 that library uses vector AES only beside AVX-512,
// so where Debian's own is older, the static library of Debian 13 is downloaded into .tools/. Nothing is installed.
import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { BUNDLED_IPSEC_MB } from '../dist/setup/prebuilt.js';
import { bundleIpsecMb, DOWNLOADED, INSTALLED_LICENCE } from './prebuild/ipsec-mb.js';

const NEWER_SUITE = 'trixie';
const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';

/** The mirror from which this machine takes Debian 12, if it does. */
function olderDebiansMirror() {
  const query = ['indextargets', '--format', '$(REPO_URI)', 'Origin: Debian', 'Codename: bookworm'];
  return spawnSync('apt-get', query, { encoding: 'utf8' }).stdout?.split('\n')[0];
}

/** apt checks Debian's signature. It gets package lists of its own, so that the system's stay as they are. */
function download(mirror, scratch) {
  mkdirSync(join(scratch, 'lists/partial'), { recursive: true });
  writeFileSync(join(scratch, 'sources.list'), `deb [signed-by=${KEYRING}] ${mirror} ${NEWER_SUITE} main\n`);
  const options = [
    ...[`Dir::Etc::SourceList=${scratch}/sources.list`, 'Dir::Etc::SourceParts=-', 'Acquire::Languages=none'],
    ...[`Dir::State::Lists=${scratch}/lists`, 'Dir::State::Status=/dev/null', `Dir::Cache=${scratch}`],
    'APT::Sandbox::User=root',
  ].flatMap((option) => ['-o', option]);
  const run = (program, ...args) => execFileSync(program, args, { cwd: scratch, stdio: ['ignore', 'ignore', 'pipe'] });
  run('apt-get', ...options, '--error-on=any', 'update');
  run('apt-get', ...options, 'download', 'libipsec-mb-dev');
  run('dpkg', '--extract', ...readdirSync(scratch).filter((name) => name.endsWith('.deb')), 'package');
  mkdirSync(dirname(DOWNLOADED.archive), { recursive: true });
  copyFileSync(join(scratch, 'package/usr/lib/x86_64-linux-gnu/libIPSec_MB.a'), DOWNLOADED.archive);
  // It comes last, and so shows that the archive is whole.
  copyFileSync(join(scratch, 'package', INSTALLED_LICENCE), DOWNLOADED.licence);
}

const scratch = mkdtempSync(join(tmpdir(), 'sealring-ipsec-mb-'));
try {
  const mirror = process.arch === 'x64' && !existsSync(DOWNLOADED.licence) && olderDebiansMirror();
  if (mirror) {
    console.error("setup: downloading Debian 13's ipsec-mb");
    download(mirror, scratch);
  }
  if (existsSync(DOWNLOADED.licence) && !existsSync(BUNDLED_IPSEC_MB)) bundleIpsecMb(scratch);
} catch (error) {
  console.error(`setup: going on with the system's cipher libraries, which may be slower: ${error.message.trim()}`);
} finally {
  rmSync(scratch, { recursive: true });
}
