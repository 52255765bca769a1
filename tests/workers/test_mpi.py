"""mpi4py's executor, with every rank on this machine."""

import importlib.util
import os
import shutil
import sys

import pytest
from long_run_tools import PATIENCE, fixed_plan, script
from scipy import stats

import umimc

# Unlike the mpich wheel's default launcher, this one opens no port. Nor do these transports.
MPIEXEC = shutil.which("mpiexec.gforker", path=os.path.dirname(sys.executable))
SHARED_MEMORY = {"MPIR_CVAR_CH4_NETMOD": "ucx", "UCX_TLS": "self,sm"}


@pytest.mark.skipif(
    not (sys.platform == "linux" and MPIEXEC and importlib.util.find_spec("mpi4py")),
    reason="needs mpi4py and the mpich wheel, on Linux",
)
@pytest.mark.slow
def test_ranks_give_the_bits_of_a_serial_run_and_report_errors(tmp_path, monkeypatch):
    body = """
    def model(index, x):
        from mpi4py import MPI
        assert MPI.COMM_WORLD.rank > 0
        return x[:, 0]

    if __name__ == "__main__":
        from mpi4py.futures import MPIPoolExecutor

        problem = umimc.Problem(model, [stats.Normal(mu=10, sigma=2)], finest=0)
        with MPIPoolExecutor() as executor:
            options = {"method": umimc.MC(0), "budget": 400, "rng": 1, "workers": executor}
            umimc.estimate(problem, checkpoint="run.db", **options).save("result.json")
            try:
                umimc.estimate(umimc.Problem(lambda index, x: 1 / 0, INPUTS, finest=0), **options)
            except umimc.ModelError as error:
                print(type(error.__cause__).__name__)
    """
    for name, value in SHARED_MEMORY.items():
        monkeypatch.setenv(name, value)
    launcher = [MPIEXEC, "-n", "3", sys.executable, "-m", "mpi4py.futures"]
    with script(tmp_path, body, launcher=launcher) as process:
        output, errors = process.communicate(timeout=PATIENCE)
    assert (process.returncode, "ZeroDivisionError" in output) == (0, True), errors
    problem = umimc.Problem(lambda index, x: x[:, 0], [stats.Normal(mu=10, sigma=2)], finest=0)
    assert umimc.Result.load(tmp_path / "result.json") == fixed_plan(problem)
