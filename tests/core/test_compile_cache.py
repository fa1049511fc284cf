"""The kernels' variants and their cache on disk, tested on a tiny package with a copy of jit.py."""

import compileall
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import sksv
from sksv._core import jit

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")
PACKAGE = Path(sksv.__file__).parent
HELPER = """
from tiny.jit import inlined

@inlined
def shifted(x):
    return x + 1
"""
KERNEL = """
from tiny.helper import shifted
from tiny.jit import kernel

@kernel
def scaled(x, factor):
    return shifted(x) if factor is None else shifted(x) * factor
"""
BOTH_VARIANTS = "scaled(1.0, None), scaled(1.0, 3.0)"
# An index still fits in a file, and machine code does not.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"


def install(folder):
    package = folder / "tiny"
    package.mkdir(parents=True)
    shutil.copy(PACKAGE / "_core/jit.py", package)
    (package / "__init__.py").touch()
    (package / "helper.py").write_text(HELPER)
    (package / "kernels.py").write_text(KERNEL)
    return package


def run_python(folder, code, **variables):
    """Return what the code prints. It must not warn, and has no home folder to cache in."""
    home = folder / "home"
    home.touch()  # a file in a folder's place stops even root from writing there
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home), **variables}
    run = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, env=environment, capture_output=True
    )
    assert (run.returncode, run.stderr.decode()) == (0, "")
    return run.stdout.decode()


def results(folder, calls=BOTH_VARIANTS, before="", **variables):
    code = f"{before}\nfrom tiny.kernels import scaled\nprint({calls})"
    return [float(word) for word in run_python(folder, code, **variables).split()]


def cache_files(folder):
    """Return the time at which each index and each code file was written."""
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.nb[ic]")}


def entries_per_index(folder):
    counts = []
    for path in folder.rglob("*.nbi"):
        with path.open("rb") as file:
            _version = pickle.load(file)
            _stamp, entries = pickle.load(file)
        counts.append(len(entries))
    return counts


@pytest.fixture(scope="module")
def compiled_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    package = install(folder)
    assert results(folder) == [2, 6]
    return package


@pytest.fixture
def cached(compiled_once, tmp_path):
    """A copy of the tiny package, with both variants of its kernel in the cache."""
    return shutil.copytree(compiled_once, tmp_path / "tiny")


def test_stale_code_beside_a_fresh_index_is_never_another_variant(cached, tmp_path):
    stale_code = {path: time for path, time in cache_files(cached).items() if path.suffix == ".nbc"}
    for index in cached.rglob("*.nbi"):
        index.write_bytes(pickle.dumps("another version of numba"))
    assert results(tmp_path, "scaled(1.0, 3.0), scaled(1.0, None)", FULL_DISK) == [6, 2]
    assert stale_code.items() <= cache_files(cached).items()  # the full disk kept it there
    assert results(tmp_path) == [2, 6]


@pytest.mark.parametrize(
    "override", [{"NUMBA_CPU_NAME": "generic"}, {"NUMBA_CPU_FEATURES": ""}], ids=str
)
def test_each_signature_and_processor_has_an_index_with_one_entry(cached, tmp_path, override):
    assert results(tmp_path, "scaled(1.0, 3.0)", **override) == [6]
    assert entries_per_index(cached) == [1, 1, 1]


def test_a_change_to_an_inlined_source_is_compiled(cached, tmp_path):
    (cached / "helper.py").write_text(HELPER.replace("x + 1", "x + 2"))
    assert results(tmp_path) == [3, 9]


def test_every_compiled_source_is_in_the_folder_that_is_hashed():
    users = [
        p
        for p in PACKAGE.rglob("*.py")
        if "_core.jit" in p.read_text() or "import numba" in p.read_text()
    ]
    assert {path.parent.name for path in users} == {"_core"}


def test_a_damaged_index_and_damaged_code_are_replaced(cached, tmp_path):
    damaged = [min(cached.rglob("*.nbi")), max(cached.rglob("*.nbc"))]  # one for each variant
    for path in damaged:
        path.write_bytes(b"half a")
    for _ in ("empties the damaged entries", "writes them again"):
        assert results(tmp_path) == [2, 6]
    assert all(path.read_bytes() != b"half a" for path in damaged)
    healed = cache_files(cached)
    assert results(tmp_path) == [2, 6] and cache_files(cached) == healed


def test_a_damaged_cache_on_a_full_disk(cached, tmp_path):
    for path in cache_files(cached):
        path.write_bytes(b"half a")
    assert results(tmp_path, before=FULL_DISK.replace("4096", "0")) == [2, 6]


@pytest.mark.parametrize("name", ["plain", "from.zip.unpacked"])
def test_an_install_with_nowhere_to_cache(tmp_path, name):
    (install(tmp_path / name) / "__pycache__").touch()
    assert results(tmp_path / name) == [2, 6] and not cache_files(tmp_path)


def test_an_install_without_sources(tmp_path):
    package = install(tmp_path)
    compileall.compile_dir(package, quiet=1, legacy=True)
    for source in package.glob("*.py"):
        source.unlink()
    assert results(tmp_path) == [2, 6] and not cache_files(tmp_path)


def test_an_install_in_an_archive(tmp_path):
    package = install(tmp_path / "source")
    archive = shutil.make_archive(tmp_path / "packages", "zip", package.parent)
    assert results(tmp_path, PYTHONPATH=archive) == [2, 6] and not cache_files(tmp_path)


def test_without_the_compiler_the_package_imports_and_says_what_it_needs(tmp_path):
    code = """
import sksv
try:
    sksv.SV0.from_params(0.9, 0.2, 1).score([1, -2])
except RuntimeError as error:
    print(error)
"""
    printed = run_python(tmp_path, code, NUMBA_DISABLE_JIT="1", PYTHONPATH=str(PACKAGE.parent))
    assert "unset NUMBA_DISABLE_JIT" in printed


class Scaled(NamedTuple):
    values: np.ndarray
    factor: float


def test_each_type_of_argument_gets_its_own_variant_in_any_thread(monkeypatch):
    monkeypatch.setattr(jit, "_SOURCES", [])  # this file is not hashed, so cache nothing

    @jit.kernel
    def second_value(scaled):
        return scaled.values[1] * scaled.factor

    values = np.array([1.5, 2.5, 3.5, 4.5])
    cases = [Scaled(values, 2), Scaled(values, 0.5), Scaled(values[::2], 2)]
    cases += [Scaled(values.astype(int), 2), Scaled(values.reshape(2, 2), 2)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(second_value, cases[:4] * 2)) == [5, 1.25, 7, 4] * 2
    assert second_value(cases[4]).tolist() == [7, 9]


def test_a_kernel_does_not_write_to_a_read_only_array(monkeypatch):
    monkeypatch.setattr(jit, "_SOURCES", [])

    @jit.kernel
    def clear(values):
        values[0] = 0.0

    values = np.ones(1)
    clear(values.copy())
    values.flags.writeable = False
    with pytest.raises(numba.TypingError):
        clear(values)
