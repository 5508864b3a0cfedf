"""Makes a small pool take the paths of a large one, so that those can be held against brute force."""

from streamdiv.problem import objective
from streamdiv.search import candidates, shortlist


def as_if_large(monkeypatch, outsiders=4, sample=2):
    monkeypatch.setattr(objective, "SMALL_POOL", 0)
    monkeypatch.setattr(objective, "_ROOM_A_MEMBER", 1)
    monkeypatch.setattr(candidates, "_OUTSIDERS", outsiders)
    monkeypatch.setattr(candidates, "_SAMPLE", sample)
    monkeypatch.setattr(shortlist, "_LISTED", 0)
