import os
import subprocess
import sys

import pytest

from tests.support.needs import ROOT


@pytest.mark.recompiles
def test_no_kernel_reads_or_writes_out_of_bounds():
    """The kernel tests and a pass over every algorithm, compiled with numba's checks of indices and of types."""
    chosen = [
        "tests/problem",
        "tests/search/test_against_brute_force.py::test_every_algorithm_publishes_true_bases",
        "tests/search/test_against_brute_force.py::test_a_pool_searched_through_a_working_set_is_as_true",
        "tests/search/test_mixed_rules.py::test_every_algorithm_keeps_every_rule",
        "tests/search/test_sketch.py",
        "tests/pool/test_cases.py::test_a_pool_can_empty_and_fill_again",
        "tests/pool/test_api.py::test_own_functions_solve_any_matroid",
    ]
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", *chosen]
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-3000:]
