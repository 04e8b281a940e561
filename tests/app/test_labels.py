import csv
import json
import re

import pytest

import jaxrel as rel

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")

STUDY = """
[model]
masses = [1, 1]
springs = [1e6, 1e6]
units = "mm-t-s"
damping = 0.03
criterion = "displacement"

[strength]
"*" = { limit = "200 mm", cov = 0 }

[vibration]
direction = "x"
psd = [[20, 0.1], [2000, 0.1]]
unit = "g^2/Hz"
"""


def test_millimetres_are_no_stress_and_no_probability_is_minus_zero(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    result = rel.run_study(tmp_path / "study.toml", tmp_path / "out")
    table, document = (
        (tmp_path / "out" / n).read_text() for n in ("locations.csv", "results.json")
    )
    rows = list(csv.DictReader(table.splitlines()))
    assert [
        float(row["rms_displacement"]) for row in rows
    ] == result.vibration.response.rms.tolist()
    assert not re.search("stress|mises", table)
    assert json.loads(document)["vibration"]["unit"] == "mm"
    assert [row["pf_instant"] for row in rows] == ["0.0", "0.0"]
    assert not re.search(r"-0\.0+(?!\d)", f"{document}{result}")
