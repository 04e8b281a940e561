"""A study whose results would replace a user's file stops before its analyses."""

import pytest

import jaxrel as rel
from jaxrel.app.examples import write_example
from tests.app.test_studies import write_study


def assert_stops_early(folder, message):
    before, stages = {file: file.read_bytes() for file in folder.iterdir()}, []
    with pytest.raises(rel.InputError, match=message):
        rel.run_study(folder / "study.toml", folder, progress=stages.append)
    assert set(stages) <= {"Reading the model"}
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


@pytest.mark.parametrize("name", ["report.html", "index.png", "locations.vtu"])
def test_a_users_file_in_the_way(tmp_path, name):
    write_study(tmp_path)
    (tmp_path / name).write_text("mine")
    assert_stops_early(tmp_path, f"{name} was not written here by jaxrel")


def test_specimen_strengths_named_as_a_result(tmp_path):
    write_example("ceramic", tmp_path)
    (tmp_path / "bars.csv").rename(tmp_path / "brittle.csv")
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().replace("bars.csv", "brittle.csv"))
    assert_stops_early(tmp_path, r"brittle\.csv is an input of this run")
