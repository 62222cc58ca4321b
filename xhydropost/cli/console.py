"""What the command says: progress, warnings and errors, in terms of its own options."""

import ast
import re
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import click

import xhydropost as xp
from xhydropost.cli.options import FORECAST

_OF_FORECAST = "xhydropost.reading_forecast"


class Incomplete(click.ClickException):
    """The output was written, but a job that relies on it should know that parts are NaN."""

    exit_code = 3


class Commands(click.Group):
    """Shows bad input as a message, without a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Keep the order in which commands are used."""
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        """Run a command."""
        seen: list[str] = ctx.ensure_object(list)

        def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
            text = in_command_terms(str(message), self._flags(ctx))
            if issubclass(category, xp.DataWarning) and text not in seen:
                seen.append(text)
                click.echo(f"Warning: {text}", err=True)

        with warnings.catch_warnings():
            warnings.simplefilter("always", xp.DataWarning)
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly
            except (xp.InputError, OSError, MemoryError) as error:
                message = in_command_terms(str(error), self._flags(ctx))
                raise click.ClickException(message) from None

    def _flags(self, ctx: click.Context) -> dict[str, str]:
        """Give the running command's flag for each of the library's arguments."""
        flags = {
            str(option.name): " or ".join([option.opts[-1], *option.secondary_opts])
            for option in self.commands[str(ctx.invoked_subcommand)].params
            if isinstance(option, click.Option)
        }
        own = {n.removeprefix(FORECAST): f for n, f in flags.items() if n.startswith(FORECAST)}
        return flags | own if ctx.meta.get(_OF_FORECAST) else flags


@contextmanager
def of_the_forecast() -> Iterator[None]:
    """Meanwhile, point messages to the options that the forecast has apart from the record."""
    meta = click.get_current_context().meta
    meta[_OF_FORECAST] = True
    yield
    meta[_OF_FORECAST] = False  # not after an error, whose message is still to be shown


def warnings_so_far() -> list[str]:
    """Give what the running command has warned of."""
    return list(click.get_current_context().ensure_object(list))


def in_command_terms(message: str, flags: dict[str, str]) -> str:
    """Respell the library's options, as in ``units={'precip': 'mm'}``, as the command's."""

    def respell(match: re.Match[str]) -> str:
        flag, value = flags.get(match[1]), match[2]
        if flag is None or not value:
            return flag or match[0]
        try:
            value = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            return flag
        if isinstance(value, dict):
            lists = {k: v if isinstance(v, list) else [v or ""] for k, v in value.items()}
            pairs = [f"{key}={one}" for key, some in lists.items() for one in some]
            return " ".join(f"{flag} {_quoted(pair)}" for pair in pairs)
        return f"{flag} {_quoted(str(value))}"

    message = re.sub(r", as in `record\.assign_coords\((area|lat)=[^`]*`", r" with `\1`", message)
    message = message.replace("there is no `area`", "none is given")
    return re.sub(r"`(\w+)(?:=([^`]*))?`", respell, message)


def _quoted(text: str) -> str:
    return f'"{text}"' if re.search(r"[^\w=/.-]", text) else text


@contextmanager
def step(doing: str) -> Iterator[None]:
    """Say what is being done and how long it took, with a bar for lazy work on a terminal."""
    from tqdm.dask import TqdmCallback

    click.echo(f"{doing} ...", err=True)
    start = time.monotonic()
    with TqdmCallback(leave=False, delay=1) if sys.stderr.isatty() else nullcontext():
        yield
    if (seconds := time.monotonic() - start) >= 2:
        click.echo(f"  done in {seconds:.0f} s", err=True)
