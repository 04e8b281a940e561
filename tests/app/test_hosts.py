"""One command in several processes, which meet on loopback."""

import json
import shutil
from pathlib import Path

import pytest

import jaxrel as rel
from jaxrel.app.hosts import launch_settings
from jaxrel.formats.files import staged, written_by_one
from tests.processes import joined

STUDY = Path(rel.__file__).parent / "app/examples/two_dof/structure-1.toml"
JAXREL = ["-c", "from jaxrel.app.cli import main; main()"]
BY_HAND = {
    "JAXREL_PROCESSES": "2",
    "JAXREL_PROCESS_ID": "1",
    "JAX_COORDINATOR_ADDRESS": "127.0.0.1:51234",
}


def as_srun_would(number):
    return {
        "SLURM_JOB_ID": "1",
        "SLURM_STEP_NODELIST": "localhost",
        "SLURM_NTASKS": "2",
        "SLURM_STEP_NUM_TASKS": "2",
        "SLURM_PROCID": str(number),
        "SLURM_LOCALID": str(number),
    }


def test_a_launch_by_hand_detects_no_cluster_and_stays_on_loopback():
    assert launch_settings(BY_HAND) == {
        "coordinator_address": "127.0.0.1:51234",
        "coordinator_bind_address": "127.0.0.1:51234",
        "num_processes": 2,
        "process_id": 1,
        "cluster_detection_method": "deactivate",
    }
    assert launch_settings(as_srun_would(0)) == {"cluster_detection_method": "slurm"}


@pytest.mark.parametrize(
    "environment",
    [
        {},
        {"SLURM_JOB_ID": "1", "SLURM_NTASKS": "2", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"},
        as_srun_would(0) | {"SLURM_PTY_PORT": "1"},
        as_srun_would(0) | {"SLURM_STEP_NUM_TASKS": "1"},
        as_srun_would(1) | {"JAXREL_PROCESSES": "1"},
    ],
    ids=["laptop", "batch script", "interactive shell", "step of one task", "told so"],
)
def test_a_process_on_its_own_waits_for_no_other(environment):
    assert launch_settings(environment) is None


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("JAXREL_PROCESSES", "two", "whole number of at least 1"),
        ("JAXREL_PROCESSES", None, "Set both, or neither"),
        ("JAXREL_PROCESS_ID", "2", "from 0 to 1"),
        ("JAXREL_PROCESS_ID", None, "JAXREL_PROCESS_ID must be a whole number"),
        ("JAX_COORDINATOR_ADDRESS", "127.0.0.1", "a free port"),
        ("JAX_COORDINATOR_ADDRESS", None, "a free port"),
    ],
)
def test_a_bad_launch_is_named(name, value, message):
    environment = {key: text for key, text in (BY_HAND | {name: value}).items() if text}
    with pytest.raises(rel.InputError, match=message):
        launch_settings(environment)


@pytest.mark.parametrize("writer", [True, False])
def test_only_the_writer_keeps_files_and_they_are_there_before_it_meets(tmp_path, writer):
    at_meeting = []
    with (
        written_by_one(writer, lambda: at_meeting.append([f.name for f in tmp_path.iterdir()])),
        staged(tmp_path) as scratch,
    ):
        (scratch / "a").touch()
    assert at_meeting == [["a"] * writer]


@pytest.fixture
def hosts(tmp_path):
    """Two folders, as on hosts that share no disk."""
    folders = [tmp_path / "first", tmp_path / "second"]
    for folder in folders:
        folder.mkdir()
        shutil.copy(STUDY, folder / "study.toml")
    return folders


@pytest.mark.slow
def test_two_processes_give_the_answer_of_one_and_only_the_first_writes(hosts):
    command = [*JAXREL, "run", "study.toml", "--json"]
    first, second = joined(command, command, folders=hosts)
    assert (first.returncode, second.returncode) == (0, 0), first.stderr + second.stderr
    assert "2 processes, 2 devices" in first.stderr and not second.stdout
    assert first.stdout == (hosts[0] / "study-results/results.json").read_text()
    assert [path.name for path in hosts[1].iterdir()] == ["study.toml"]
    found, expected = json.loads(first.stdout), rel.run_study(STUDY).to_dict()
    for section, key in (("shock", "beta"), ("monte_carlo", "reliability")):
        assert found[section][key] == pytest.approx(expected[section][key], rel=1e-10)


@pytest.mark.slow
def test_bad_input_ends_every_task_of_a_mock_slurm_step(hosts):
    command = [*JAXREL, "run", "missing.toml"]
    first, second = joined(command, command, folders=hosts, settings=as_srun_would)
    assert (first.returncode, second.returncode) == (2, 2)
    assert "2 processes" in first.stderr and "Error: missing.toml" in first.stderr
    assert "Traceback" not in first.stderr + second.stderr


@pytest.mark.slow
@pytest.mark.parametrize("failing", [0, 1])
def test_a_process_that_fails_alone_ends_the_job(hosts, failing):
    (hosts[failing] / "study.toml").unlink()
    command = [*JAXREL, "run", "study.toml"]
    done = joined(command, command, folders=hosts)
    assert done[failing].returncode == 2 and "Error: study.toml" in done[failing].stderr
    assert done[1 - failing].returncode != 0
    assert not (hosts[0] / "study-results/results.json").exists()


@pytest.mark.slow
def test_different_commands_are_refused(hosts):
    commands = [[*JAXREL, "run", "study.toml", "--out", name] for name in "ab"]
    for done in joined(*commands, folders=hosts):
        assert done.returncode == 2 and "different commands" in done.stderr
