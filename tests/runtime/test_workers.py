import os

import pytest

from bareme.roles.gates import judge
from bareme.runtime.workers import ClusterLost, is_machine_fault, workers_on
from tests import needs


def exit_with(common, code):
    os._exit(code)


def test_a_task_that_kills_its_worker_is_a_fault_of_the_machine():
    needs.package("distributed")  # First, or its defaults would go with the setting below.
    dask = needs.package("dask")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        workers_on("local", 1) as workers,
        pytest.raises(ClusterLost) as lost,
    ):
        workers.map(exit_with, None, [1])
    assert is_machine_fault(lost.value)
    assert not is_machine_fault(ValueError("singular matrix"))


def test_a_gate_that_runs_out_of_memory_gives_no_verdict():
    class Hungry:
        def judge(self, trial):
            raise MemoryError

    with pytest.raises(MemoryError):
        judge([Hungry()], None)
