from tests.kafka import chaos
from tests.support.kafka_deployment import stream


def test_a_short_chaos_run_passes_the_audit(tmp_path):
    outcome = chaos.run(tmp_path, stream("genre-shelves")[:8000], faults=5, seed=1)
    assert set(outcome["injected"]) == set(chaos.FAULTS)
    assert outcome["audit"]["faults"] == 0
