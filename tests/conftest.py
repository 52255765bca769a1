import compileall
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests' own processes fill the cores
# Many tests start Python afresh, which would compile the package each time where it may not cache.
compileall.compile_dir(Path(__file__).parent.parent / "umimc", quiet=2)

settings.register_profile("umimc", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("umimc")


@pytest.fixture(scope="session")
def pool():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        yield executor
