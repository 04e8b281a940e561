"""The examples' figures stay as they were kept, with the compiler as users have it.

A change that is meant to move one copies that run's results.json into `golden/`, and says why.
"""

import os
import shutil
import subprocess
import sys

import pytest

from jaxrel.app.examples import write_example
from tests.figures import GOLDEN, assert_golden

pytestmark = pytest.mark.slow


def jaxrel(*arguments, status=0):
    command = [sys.executable, "-m", "jaxrel", *map(str, arguments)]
    users = os.environ | {"XLA_FLAGS": ""}
    done = subprocess.run(command, env=users, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", ["bracket", "shaker-table", "ceramic"])
def test_an_example(name, tmp_path):
    jaxrel("example", name, "--out", tmp_path)
    assert_golden(name, tmp_path)


def test_the_two_dof_structures(tmp_path):
    printed = " ".join(jaxrel("example", "two-dof", "--out", tmp_path).split())
    assert "1 2.6740 2.2159 2.2159 2.20 spring 2 spring 2" in printed
    for number in (1, 2, 3, 4):
        assert_golden(f"two-dof-{number}", tmp_path / f"structure-{number}")


def test_a_study_with_every_analysis_of_a_ductile_part(tmp_path):
    write_example("bracket", tmp_path)
    study = shutil.copy(GOLDEN / "bracket-in-full.toml", tmp_path)
    jaxrel("run", study, "--out", tmp_path / "out", "--require-beta", 2, status=3)
    assert_golden("bracket-in-full", tmp_path / "out")
