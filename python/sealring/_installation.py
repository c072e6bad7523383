"""Finds Node, and the npm package that holds the native library and the helper."""

import os
import shutil
import subprocess
from pathlib import Path

from ._errors import SealringError

_HERE = Path(__file__).resolve().parent
# A wheel carries the npm package. Otherwise this folder is python/sealring of that package.
_PACKAGE = _HERE / "_npm" if (_HERE / "_npm").is_dir() else _HERE.parents[1]
_NEEDS_NODE = "Sealring needs Node.js 20.19 or later on the PATH"

HELPER = _PACKAGE / "dist/helper/main.js"


def find_node() -> str:
    node = shutil.which("node")
    if node is None:
        advice = "get it from nodejs.org, or with `conda install -c conda-forge nodejs`"
        raise SealringError("ERR_CONFIG", f"{_NEEDS_NODE}, and `node` was not found; {advice}")
    return node


def command_line(*arguments: str) -> list[str]:
    """The words that run `sealring` with these arguments."""
    return [find_node(), str(_PACKAGE / "dist/cli/main.js"), *arguments]


def locate_library() -> str:
    """The path of the native library, which is built first if the bundled one does not fit this host."""
    if not HELPER.exists():
        raise SealringError("ERR_CONFIG", f"{HELPER} is missing; in a clone, run `npm run setup`")
    # These are meant for the user's own program, and would only slow or disturb ours.
    unwanted = ("LD_PRELOAD", "NODE_OPTIONS", "NODE_EXTRA_CA_CERTS")
    variables = {name: value for name, value in os.environ.items() if name not in unwanted}
    command = command_line("locate", "library")
    located = subprocess.run(command, env=variables, stdin=subprocess.DEVNULL, capture_output=True)
    if located.returncode != 0:
        version = subprocess.run([command[0], "--version"], capture_output=True, text=True).stdout.strip()
        problem = os.fsdecode(located.stderr).strip()
        raise SealringError("ERR_CONFIG", f"{problem}\n({_NEEDS_NODE}; {command[0]} is {version or 'not working'})")
    return os.fsdecode(located.stdout).removesuffix("\n")
