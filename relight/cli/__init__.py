"""The `relight` command. Each subcommand is the function of its own name in a module here."""

import sys

from relight.cli.garbage import collected_sparingly
from relight.shadowing import shadowing_problem


def main() -> None:
    # Comes before any import that could reach the user's file.
    if problem := shadowing_problem():
        print(f"Error: {problem}", file=sys.stderr)
        sys.exit(2)

    with collected_sparingly():
        from relight.cli.frame import run_command_line

        run_command_line(sys.argv[1:])
