"""The commands put together, and the one place where a user's mistake becomes a message."""

import sys
from concurrent.futures import BrokenExecutor
from typing import Annotated

import typer
from numba.core import event

from .._extras import MissingExtraError
from .._version import __version__
from . import _backtest, _fit, _league, _markets, _quote, _reproduce, _simulate, _study, _trial
from ._output import note

app = typer.Typer(
    help="Contextual dynamic pricing from buy or no-buy answers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(_simulate.simulate)
app.command()(_markets.markets)
app.command()(_study.study)
app.command()(_reproduce.reproduce)
app.command()(_league.league)
app.command()(_backtest.backtest)
app.command()(_fit.fit)
app.command()(_quote.quote)
app.command()(_trial.trial)


@app.callback(invoke_without_command=True)
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(f"deepc-fast {__version__}")
        raise typer.Exit


COMPILING = "Compiling for this machine, which can take half a minute. Later runs use the cache."


class _CompileListener(event.Listener):  # type: ignore[misc]
    """Says once that Numba has begun to compile."""

    said = False

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            note(COMPILING)

    def on_end(self, _: object) -> None:
        pass


def main(arguments: list[str] | None = None) -> None:
    """Run the command. It exits with 0, with 2 for a mistake, or with 130 after Ctrl-C."""
    try:
        with event.install_listener("numba:compile", _CompileListener()):
            app(arguments, prog_name="deepc-fast")
    except OSError as error:
        note(f"Error: {error.filename}: {error.strerror}" if error.filename else f"Error: {error}")
        sys.exit(2)
    except (ValueError, TypeError, MemoryError, MissingExtraError, BrokenExecutor) as error:
        note(f"Error: {str(error) or 'out of memory'}")
        sys.exit(2)
