"""`jaxrel weibull`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxrel.app.commands.options import AsJson, Sheet, ratio_option
from jaxrel.app.output.folder import checked_folder
from jaxrel.app.terminal import command_session
from jaxrel.core.errors import located


def weibull(
    data: Annotated[Path, typer.Argument(help="A table with a row for each specimen.")],
    unit: Annotated[str | None, typer.Option(help="Such as MPa, if the file states none.")] = None,
    column: Annotated[str | None, typer.Option(help="The strengths' heading or number.")] = None,
    sheet: Sheet = None,
    parameters: Annotated[int, typer.Option(help="2, or 3 with a threshold.")] = 2,
    unbiased: Annotated[bool, typer.Option("--unbiased", help="Correct the shape's bias.")] = False,
    confidence: Annotated[float, ratio_option("confidence", "Of the two-sided bounds.")] = 0.9,
    specimen: Annotated[
        str | None, typer.Option(help="tensile, three-point or four-point: gives the material.")
    ] = None,
    width: Annotated[str | None, typer.Option(help="With its unit, such as 4mm.")] = None,
    depth: Annotated[str | None, typer.Option(help="Along the load, in bending.")] = None,
    span: Annotated[str | None, typer.Option(help="Between the supports.")] = None,
    inner_span: Annotated[str | None, typer.Option(help="Between the two loads.")] = None,
    length: Annotated[str | None, typer.Option(help="Of a tensile gauge.")] = None,
    diameter: Annotated[str | None, typer.Option(help="Of a round tensile gauge.")] = None,
    units: Annotated[
        str | None, typer.Option(help="The system to give the material in; mm-t-s by default.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for weibull.json and weibull.png.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a Weibull law to specimens' strengths."""
    with command_session():
        from jaxrel.app.commands.weibull.fit import FILES, WeibullJob, chosen_specimen
        from jaxrel.formats.tables.strengths import read_strengths

        folder = checked_folder(out, [data], *FILES)
        sizes = {"width": width, "depth": depth, "span": span, "inner_span": inner_span}
        piece = chosen_specimen(specimen, units, sizes | {"length": length, "diameter": diameter})
        strengths = read_strengths(data, unit=unit, column=column, sheet=sheet)
        with located(data):
            job = WeibullJob(strengths, piece, parameters, unbiased, confidence)
        if folder:
            job.write(folder)
        print(job.as_json().rstrip() if as_json else job)
