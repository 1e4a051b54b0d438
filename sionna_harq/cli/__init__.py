"""The `sionna-harq` command."""

import os
import sys
from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit code is 0, 2 for bad input or an unmet target, 130 for Ctrl-C."""
    try:
        from sionna_harq.cli import arguments, terminal

        options = vars(arguments.parser().parse_args(argv))
        with terminal.plain_warnings():
            return int(options.pop("run")(**options))
    except BrokenPipeError:  # the reader has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError) as error:
        print(f"sionna-harq: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sionna-harq: interrupted", file=sys.stderr)
        return 130
