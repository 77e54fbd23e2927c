import sys

import pytest
from kit import python

SCRIPT = """
import multiprocessing, torch, torchdec
torch.set_num_threads(2)
problem = torchdec.Problem(lambda x: (x - 0.3).square().sum(-1), [(-1, 1)] * 3)
def work(seed):
    stop = torchdec.Stop(max_generations=9)
    cases = [("sqp", 1), ("auto", 20), ("dec", 500)]
    return [torchdec.solve(problem, method, runs=runs, seed=seed, stop=stop).fun.tolist() for method, runs in cases]
before = work(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(work, [0, 0]).get(120) == [before] * 2, work(0) == before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only there is forking supported with torch")
def test_a_pool_that_is_forked_after_a_solve_solves_too_and_so_does_its_parent():
    finished = python("-c", SCRIPT)
    assert finished.stdout == "True True\n", finished.stderr
