"""Gathers the subcommands, and turns what goes wrong in them into a message and an exit status."""

import functools
import io
import logging
import signal
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated, Any

import typer

import relight
from relight.cli.console import WarningHandler, show_errors, stderr
from scenarios.errors import InputError
from solvers.errors import SolverError

COMMANDS = ("run", "plan", "validate", "compare", "check", "new", "report", "controllers", "schema")
FAILURE = 1
BAD_INPUT = 2


def run_command_line(arguments: Sequence[str]) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.getLogger().addHandler(WarningHandler(logging.WARNING))
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's code page lacks must not end a finished study.
        sys.stdout.reconfigure(errors="backslashreplace")
    build_app()(args=with_default_command(arguments), prog_name="relight")


def with_default_command(arguments: Sequence[str]) -> list[str]:
    """`relight` alone is `relight run`, and so is `relight --watch`."""
    first = arguments[0] if arguments else "-"
    if first.startswith("-") and first not in ("-h", "--help", "--version"):
        return ["run", *arguments]
    return list(arguments)


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_relight)
    for name in COMMANDS:
        if find_spec(f"relight.cli.{name}"):
            app.command(name)(
                _with_exit_status(getattr(import_module(f"relight.cli.{name}"), name))
            )
    return app


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"relight {relight.__version__}")
        raise typer.Exit


def _relight(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Plan and co-simulate the restoration of a distribution grid after a fault.

    With no arguments, runs the bundled scenario practical69 under the bilevel controller.
    """


def _with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            command(**arguments)
        except InputError as error:
            show_errors(error.problems)
            raise typer.Exit(BAD_INPUT) from error
        except BrokenPipeError:
            raise  # Typer ends quietly, as `relight ... | head` expects.
        except (SolverError, OSError) as error:
            show_errors([str(error)])
            raise typer.Exit(FAILURE) from error
        except KeyboardInterrupt as error:
            stderr.print("Interrupted.")
            raise typer.Exit(FAILURE) from error

    return guarded
