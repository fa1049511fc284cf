"""The cache of compiled code, on copies of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sksv

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")
PACKAGE = Path(sksv.__file__).parent
SCORE = sksv.SV0.from_params(0.9, 0.2, 1).score([1, -2])


def install(folder, *left_out):
    shutil.copytree(PACKAGE, folder / "sksv", ignore=shutil.ignore_patterns(*left_out))
    return folder / "sksv"


def score_in(folder, before=""):
    (folder / "home").touch()  # a file in a folder's place stops even root from writing there
    environment = {**os.environ, **dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(folder / "home"))}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = "import sksv; print(sksv.__file__, sksv.SV0.from_params(0.9, 0.2, 1).score([1, -2]))"
    run = subprocess.run(
        [sys.executable, "-c", before + code], cwd=folder, env=environment, capture_output=True
    )
    assert run.returncode == 0, run.stderr.decode()
    path, score = run.stdout.decode().split()
    assert path.startswith(str(folder))
    return float(score)


def test_a_change_to_an_inlined_source_is_compiled(tmp_path):
    package = install(tmp_path)
    assert score_in(tmp_path) == SCORE and list(package.rglob("*forward*.nbc"))
    source = package / "_core/transition.py"
    text = source.read_text()
    source.write_text(
        text.replace("mass = mass * load(band.rows", "mass = 2 * mass * load(band.rows")
    )
    # Twice the mass reaches the second row.
    assert score_in(tmp_path) == pytest.approx(SCORE + 0.693147)


def test_every_compiled_source_is_in_the_folder_that_is_hashed():
    users = [
        p
        for p in PACKAGE.rglob("*.py")
        if "_core.jit" in p.read_text() or "import numba" in p.read_text()
    ]
    assert {path.parent.name for path in users} == {"_core"}


def test_an_install_with_nowhere_to_cache(tmp_path):
    (install(tmp_path, "__pycache__") / "_core/__pycache__").touch()
    assert score_in(tmp_path) == SCORE and not list(tmp_path.rglob("*.nbi"))


def test_a_damaged_cache_on_a_full_disk(tmp_path):
    indexes = list(install(tmp_path, "*.nbc").rglob("*fill_all*.nbi"))
    assert indexes or "NUMBA_CACHE_DIR" in os.environ
    for index in indexes:
        index.write_bytes(b"half a")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192)); "
    assert score_in(tmp_path, limit) == SCORE and not list(tmp_path.rglob("*.nbc"))
