"""The `sealring` command, for those who installed the wheel."""

import os
import sys

from ._errors import SealringError
from ._installation import command_line


def main() -> None:
    try:
        command = command_line(*sys.argv[1:])
    except SealringError as error:
        sys.exit(f"sealring: {error}")
    os.execv(command[0], command)


if __name__ == "__main__":
    main()
