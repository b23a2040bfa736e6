"""The parser. Each module of commands adds its own flags."""

import argparse

from kinxr._cli import chance_commands, project_command, rates_flags, result_commands
from kinxr._cli.report import Run
from kinxr._facts.version import __version__


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kinxr",
        description="Kin, living and dead, from birth and death rates.",
        epilog="Try: kinxr project sample:world -o kin.nc --year 2025,2050 --focal-age 0,65",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"kinxr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, run: Run) -> argparse.ArgumentParser:
        description = text[0].upper() + text[1:] + "."
        added = commands.add_parser(name, help=text, description=description, allow_abbrev=False)
        added.set_defaults(run=run)
        return added

    for module in (project_command, chance_commands, result_commands, rates_flags):
        module.add_commands(command)
    return parser
