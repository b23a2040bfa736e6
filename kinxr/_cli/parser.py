"""The parser. Each module of commands adds its own flags."""

import argparse
import sys
from typing import Any

from kinxr._cli import chance_commands, project_command, rates_flags, result_commands
from kinxr._cli.report import Run
from kinxr._facts.version import __version__
from kinxr._words.phrases import capitalised


class _Formatter(argparse.HelpFormatter):
    """Keeps an example on one line, so that it can be copied."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        return text if text.startswith("Try: ") else super()._fill_text(text, width, indent)


class _LastValue(argparse.Action):
    """Stores a flag's value. If it is given twice the last one holds, which the user may not expect."""

    def __call__(self, parser: Any, options: Any, value: Any, flag: str | None = None) -> None:
        if getattr(options, self.dest) not in (self.default, value):
            print(f"kinxr: warning: {flag} is given twice, and only the last value is used.", file=sys.stderr)
        setattr(options, self.dest, value)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kinxr",
        description="Compute the expected kin of a person, living and dead, from birth and death rates. "
        "Start with project, and then use table or plot on the file that it writes. "
        "kinxr COMMAND --help lists the flags of a command.",
        epilog="Try: kinxr project sample:world -o kin.nc --year 2025,2050 --focal-age 0,65",
        formatter_class=_Formatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"kinxr {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, run: Run, *, usage: str, example: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=summary,
            usage=f"%(prog)s {usage}",
            description=f"{capitalised(summary)}.",
            epilog=f"Try: kinxr {name} {example}",
            formatter_class=_Formatter,
            allow_abbrev=False,
        )
        added.register("action", None, _LastValue)
        added.set_defaults(run=run)
        return added

    for module in (project_command, chance_commands, result_commands, rates_flags):
        module.add_commands(command)
    return parser
