"""Thousands of new pools in a partition hold up no other. It counts pools, not seconds."""

from tests.service.support import upserts
from tests.support.needs import wait_for


def test_a_request_that_creates_10000_pools_holds_up_neither_an_old_pool_nor_a_new_one(deployment):
    worker = deployment.worker("--kafka-partitions", 1).start()
    [change] = upserts("old", 1)
    worker.post(change)
    wait_for(lambda: worker.selection("old"), "the first pool")
    worker.post([change | {"pool": f"p{number}"} for number in range(10_000)])

    def all_read():
        metrics = worker.metrics()
        return metrics["streamdiv_pending_changes"] + metrics["streamdiv_pools"] > 10_000

    wait_for(all_read, "the worker to have read them")
    worker.post([change, change | {"pool": "new"}])
    wait_for(lambda: worker.selection("new") and worker.selection("old")["seq"] == 2, "both changes")
    assert worker.metrics()["streamdiv_pools"] < 9000
