"""The command line. Each command imports what it needs, so that `--help` loads no JAX."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from jaxrel import __version__
from jaxrel.app.commands import not_met
from jaxrel.app.commands.compare import compare
from jaxrel.app.commands.crossings import crossings
from jaxrel.app.commands.inspect import inspect
from jaxrel.app.commands.options import AsJson, RequireBeta
from jaxrel.app.commands.spec import spec
from jaxrel.app.commands.srs import srs
from jaxrel.app.commands.synthesize import synthesize
from jaxrel.app.commands.weibull import weibull
from jaxrel.app.documents import to_json
from jaxrel.app.examples import EXAMPLES, write_example
from jaxrel.app.progress import progress_bar
from jaxrel.app.terminal import command_session
from jaxrel.core.errors import InputError
from jaxrel.core.interrupts import stop_on_interrupt
from jaxrel.core.names import known_name

app = typer.Typer(
    help="Reliability of structures under shock and random vibration, from a modal analysis.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main() -> None:
    stop_on_interrupt()
    app(prog_name="jaxrel")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxrel {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="A study file, in TOML.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder to write in; STUDY-results by default.")
    ] = None,
    require_beta: RequireBeta = None,
    as_json: AsJson = False,
) -> None:
    """Run a study, and write report.html, results.json, a CSV, a VTU and plots."""
    with command_session():
        _run_and_report(study, out or Path(f"{study.stem}-results"), as_json, require_beta)


def _run_and_report(
    study: Path, out: Path, as_json: bool = False, require_beta: float | None = None
) -> None:
    with progress_bar() as progress:
        from jaxrel.app.study.run import run_study

        result = run_study(study, out, require_beta=require_beta, progress=progress)
    if as_json:
        print(to_json(result.to_dict()), end="")
    else:
        print(f"{result}\n\n{_whereabouts(out)}")
    if result.requirement is not None and not result.requirement.met:
        raise not_met(result.requirement.line)


def _whereabouts(folder: Path) -> str:
    report = folder / "report.html"
    return f"Results are in {folder}" + f"; open {report}" * report.exists()


@app.command()
def example(
    name: Annotated[str, typer.Argument(help="Which one; see --list.")] = "bracket",
    out: Annotated[
        Path | None, typer.Option(help="The folder to write in; NAME by default.")
    ] = None,
    list_them: Annotated[bool, typer.Option("--list", help="Name the examples.")] = False,
    full: Annotated[
        bool, typer.Option("--full", help="For plates: 36,000 elements, in place of 900.")
    ] = False,
) -> None:
    """Write a bundled study with its data, and run it."""
    if list_them:
        print("\n".join(f"{key:<14}{entry.about}" for key, entry in EXAMPLES.items()))
        return
    with command_session():
        name = known_name("example", name, EXAMPLES)
        folder = out or Path(name)
        if full and name != "plates":
            raise InputError("--full goes with the plates example. Remove it.")
        write_example(name, folder)
        if (module := EXAMPLES[name].module) is None:
            _run_and_report(folder / "study.toml", folder)
            return
        with progress_bar() as progress:
            options = {"full": True} if full else {}
            report = import_module(f"jaxrel.app.examples.{module}").run_example(
                folder, progress, **options
            )
        print(f"{report}\n\n{_whereabouts(folder)}")


for _command in (inspect, compare, srs, synthesize, spec, crossings, weibull):
    app.command()(_command)
