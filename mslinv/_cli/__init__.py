"""The `mslinv` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from .._core.errors import MslinvError, MslinvWarning
from .commands import BAD_INPUT
from .options import parse
from .output import say

_INTERRUPTED, _BROKEN_PIPE = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments, without the program's name. The default is those of the process.

    Returns
    -------
    int
        The exit status: 0 for success, 1 if `check` found an error, 2 for bad input or a failure.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy code page has no λ
    with warnings.catch_warnings():
        warnings.simplefilter("always", MslinvWarning)
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            args = parse(sys.argv[1:] if argv is None else argv)
            status: int = args.run(args)
            sys.stdout.flush()
            return status
        except SystemExit as stop:  # after --help and --version
            return int(stop.code or 0)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more at exit
            return _BROKEN_PIPE
        except KeyboardInterrupt:
            say("error", "interrupted")
            return _INTERRUPTED
        except MemoryError:
            say("error", "out of memory: ask for fewer levels or points")
        except (MslinvError, OSError) as error:
            say("error", error)
    return BAD_INPUT
