import pytest

from tests.kafka import chaos
from tests.kafka.stalls import Look, Stall, is_hidden
from tests.support.kafka_deployment import stream


def test_a_short_chaos_run_finds_nothing_wrong(tmp_path):
    outcome = chaos.run(tmp_path, stream("genre-shelves"), faults=len(chaos.FAULTS), seed=1, lengths=(1, 4))
    assert set(outcome["by_kind"]) == set(chaos.FAULTS)
    assert not any(outcome["wrong"].values()), outcome["wrong"]


@pytest.mark.parametrize(
    ("first", "second", "hidden"),
    [
        ("HHHHHHHHHH", "nnnnnnnnnn", True),
        ("HHHhhhhhhh", "rrrrrrrrrr", False),
        ("HHHhhhHhhh", "rrrrrrrrrr", True),
        ("HHHnnnnnnn", "rrrrrrrHHH", False),
        ("nnrrrrrrrr", "rrrrrrrrrr", True),
    ],
)
def test_which_stalls_count_as_hidden(first, second, hidden):
    """A letter a second. H holds the partition and is ready, h holds it and is not; r and n do not hold it."""
    looks = [
        [Look(100 + at, letter in "Hr", {0} if letter in "Hh" else set()) for at, letter in enumerate(letters)]
        for letters in (first, second)
    ]
    assert is_hidden(Stall(0, 100, 110), looks, limit=4) == hidden
