"""Running a reader in a process of its own, since native libraries crash or hang on bad files."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from jaxrel.core.errors import InputError
from jaxrel.formats.files import damaged
from jaxrel.formats.scratch import scratch_folder
from jaxrel.formats.solutions.limits import check_room

Arrays = dict[str, np.ndarray]

_LEAST_SECONDS, _BYTES_A_SECOND = 120, 2e5
_LEAST_MEMORY, _MEMORY_A_BYTE = 2**32, 200


def need(module: str, extra: str) -> None:
    """Say which extra to install, without importing it."""
    try:
        found = find_spec(module) is not None
    except ModuleNotFoundError:
        found = False
    if not found:
        raise InputError(
            f"this format needs the package {module}. Install jaxrel with its extra, as in "
            f'pip install ".[{extra}]".'
        )


def in_child(reader: Callable[..., Arrays], paths: list[Path], **options: object) -> Arrays:
    """`reader(*paths, **options)`. Its module must load no JAX, which would cost seconds."""
    size = sum(path.stat().st_size for path in paths)
    seconds = _LEAST_SECONDS + size / _BYTES_A_SECOND
    job = [reader.__module__, reader.__name__, [str(path) for path in paths], options, size]
    settings = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    with scratch_folder() as folder:
        try:
            run = subprocess.run(
                [sys.executable, "-P", "-m", __name__, folder],
                input=json.dumps(job).encode(),
                capture_output=True,
                timeout=seconds,
                env=os.environ | settings,
            )
        except subprocess.TimeoutExpired:
            raise damaged(f"its reader did not finish in {seconds:.0f} s") from None
        if not (folder / "answer.json").is_file():
            said = run.stderr.decode(errors="replace").strip().splitlines()[-1:]
            raise damaged(": ".join([f"its reader crashed with status {run.returncode}", *said]))
        answer = json.loads((folder / "answer.json").read_text())
        if "error" in answer:
            raise InputError(answer["error"])
        # Nastran's table of the case control has hundreds of named columns.
        load = partial(np.load, max_header_size=2**20)
        return {key: load(folder / f"{n}.npy") for n, key in enumerate(answer["keys"])}


def _limit_memory(size: int) -> None:
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        limit = _LEAST_MEMORY + _MEMORY_A_BYTE * size
        if soft == resource.RLIM_INFINITY or soft > limit:
            resource.setrlimit(resource.RLIMIT_DATA, (limit, hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _answer(folder: Path) -> dict[str, str | list[str]]:
    module, name, paths, options, size = json.load(sys.stdin)
    _limit_memory(size)
    try:
        arrays = getattr(import_module(module), name)(*map(Path, paths), **options)
        check_room(sum(np.size(array) for array in arrays.values()))
    except InputError as error:
        return {"error": str(error)}
    except ImportError as error:
        return {"error": f"the library that reads it cannot be loaded: {error}. Install it again."}
    except (Exception, SystemExit) as error:
        return {"error": str(damaged(f"{type(error).__name__}: {error!s:.160}"))}
    try:
        for number, array in enumerate(arrays.values()):
            np.save(folder / f"{number}.npy", array, allow_pickle=False)
    except OSError as error:
        return {"error": f"cannot write in {folder}: {error}. Set TMPDIR to a folder with room."}
    return {"keys": list(arrays)}


if __name__ == "__main__":
    _folder = Path(sys.argv[1])
    _text = json.dumps(_answer(_folder))
    (_folder / "answer.json").write_text(_text)
