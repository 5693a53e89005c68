"""The `stmorph` command. Each subcommand is a module with `add_arguments` and `run`.

Those modules import nothing heavy at their top, so that `--help` and refusals are quick.
"""

import argparse
import atexit
import gc
import logging
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from napari_stmorph._version import __version__
from napari_stmorph.cli.console import end_now_if_working, say

COMMANDS = ("demo", "series", "register", "export", "apply", "batch", "view", "teach")
_LONG_LIVED = ("batch", "view", "teach")
BAD_INPUT, INTERRUPTED = 2, 130

_DESCRIPTION = """\
Measure lesions across scans whose anatomy has moved and changed, by space-time metamorphosis.
FIXED is the later scan and MOVING the earlier one. For research only."""
_EPILOG = """\
Start with `stmorph demo`, and then `stmorph series PATIENT_FOLDER -o DIR`.
`stmorph COMMAND --help` describes each command.
Exit status: 0 success, 2 bad input, 1 a batch in which some cases failed."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, where argparse would bury it under the usage."""
        self.exit(BAD_INPUT, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = _Parser("stmorph", description=_DESCRIPTION, epilog=_EPILOG, formatter_class=layout)
    parser.add_argument("--version", action="version", version=f"stmorph {__version__}")
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"napari_stmorph.cli.{name}")
        about = module.__doc__ or ""
        command = commands.add_parser(
            name, help=about.partition("\n")[0], description=about, formatter_class=layout
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run, command=name)
    return parser


def _spare_the_collector() -> None:
    """Searching the libraries' many objects for cycles, also at exit, takes nearly a second."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, 100 * old)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    logger = logging.getLogger("napari_stmorph")
    level, arguments = logger.level, argparse.Namespace()
    try:
        build_parser().parse_args(argv, arguments)
        if argv is None and arguments.command not in _LONG_LIVED:
            _spare_the_collector()
        if getattr(arguments, "quiet", False):
            logger.setLevel(logging.ERROR)
        return arguments.run(arguments)
    except (ValueError, TypeError, OSError) as error:
        if getattr(arguments, "traceback", False):
            raise
        say(f"stmorph: error: {error}", sys.stderr)
        return BAD_INPUT
    except MemoryError:
        say("stmorph: error: out of memory. Crop the scans, or close other programs.", sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        say("stmorph: interrupted.", sys.stderr)
        end_now_if_working(INTERRUPTED)
        return INTERRUPTED
    finally:
        logger.setLevel(level)
