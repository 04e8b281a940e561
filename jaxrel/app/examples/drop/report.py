"""The drop example's tables, files and pictures."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxrel.app.commands.spec.methods import table_text, write_specification
from jaxrel.app.examples.drop import model
from jaxrel.app.examples.drop.chain import FITTED_RUNS, TARGET, Chain, run_chain
from jaxrel.app.output.folder import OutputFolder
from jaxrel.core.charts import HERTZ, Chart, Plot, Series, above_zero
from jaxrel.core.progress import Progress
from jaxrel.core.text import text_table, to_text
from jaxrel.formats.tables.runs import write_runs
from jaxrel.signals.specification.counting import spec_exceedance
from jaxrel.signals.specification.results import Exceedance
from jaxrel.signals.srs_table import SrsTable

FRESH_RUNS = 100_000
_OURS = "balanced, from a direct fit"


def run_example(folder: Path, progress: Progress) -> str:
    with OutputFolder(folder).staged() as scratch:
        return write_chain(run_chain(FRESH_RUNS, progress), scratch)


def write_chain(chain: Chain, folder: Path) -> str:
    table = chain.spec.to_table()
    others = {name: spec.values for name, (spec, _) in chain.others.items()}
    found = {_OURS: chain.spec.exceedance} | {
        name: spec_exceedance(levels, chain.fresh) for name, levels in others.items()
    }
    write_specification(replace(chain.spec, compared=others), table, folder)
    write_runs(folder / "box-behnken.csv", chain.box_behnken)
    write_runs(folder / "tests.csv", chain.tests)
    _plot(chain, found).save(folder / "comparison.png")
    return _summary(chain, found, table)


def _summary(chain: Chain, found: dict[str, Exceedance], table: SrsTable) -> str:
    runs = {name: count for name, (_, count) in chain.others.items()}
    as_table = {"  as breakpoints": spec_exceedance(table.level_at(model.FREQUENCIES), chain.fresh)}
    rows = [["specification", "runs", "exceeded", "95 % interval", "marginal reliability"]]
    for name, result in ({_OURS: found[_OURS]} | as_table | found).items():
        (low, high), marginal = np.asarray(result.interval), np.asarray(result.marginal_reliability)
        cells = f"{float(result.pf):.5f}", f"{low:.5f} to {high:.5f}"
        spread = f"{marginal.min():.5f} to {marginal.max():.5f}"
        rows.append([name, f"{runs.get(name, FITTED_RUNS):,}", *cells, spread])
    paragraphs = [
        "An instrument package dropped on soil, with an uncertain tilt, soil and speed\n"
        f"The target is an exceedance anywhere of {TARGET:g}. Each specification is judged on "
        f"{len(chain.fresh):,} fresh runs of the model.",
        text_table(rows),
        f"The direct fit is a Hermite series of degree {chain.chaos.degree} in the logarithm, with "
        f"a cross-validated error of at most {np.max(chain.chaos.error):.1%}.\nIts specification "
        f"has a marginal reliability of {float(chain.spec.marginal_reliability[0]):.5f} at every "
        "frequency.\nThe paper's way is a Box-Behnken design, a quadratic surface and a Monte "
        "Carlo projection.\nThe model is not the paper's, so its 0.9997 does not carry over.",
        table_text(chain.spec, table),
        to_text(chain.spec.warnings),
    ]
    return "\n\n".join(filter(None, paragraphs))


def _plot(chain: Chain, found: dict[str, Exceedance]) -> Plot:
    specs = [chain.spec, *(spec for spec, _ in chain.others.values())]
    x, excess, marginal = model.FREQUENCIES, [], []
    for spec, (name, result) in zip(specs, found.items(), strict=True):
        decibels = 20 * np.log10(np.asarray(spec.values) / np.asarray(chain.spec.values))
        excess.append(Series(x, decibels, name, colour=None))
        rate = above_zero(1 - np.asarray(result.marginal_reliability))
        label = f"{name}: {float(result.pf):.2g} anywhere"
        marginal.append(Series(x, rate, label, colour=None, marker="."))
    shares = [Series(x, each, name, colour=None) for name, each in chain.chaos.total_order.items()]
    ends = 0.02 / len(chain.fresh), 1
    charts = [
        Chart("Too harsh here, too mild there", excess, HERTZ, "dB above the balanced one", "x"),
        Chart("How often each is exceeded", marginal, HERTZ, "share of fresh runs", ylim=ends),
        Chart("What the scatter comes from", shares, HERTZ, "total Sobol index", "x"),
    ]
    return Plot([charts], (15, 4.8))
