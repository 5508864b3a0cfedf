"""An on-call list. An incident floods it with alike alerts, which fade and expire by themselves."""

import time
from collections.abc import Iterator
from random import Random
from typing import Any

from streamdiv.cli.demo_streams.vectors import embed

_SERVICES = ("checkout", "search", "database", "gateway", "mail")
_SEVERITY = {
    "Health check failing": 1.0,
    "Error rate above 5%": 0.9,
    "Disk nearly full": 0.7,
    "Slow responses": 0.6,
    "Certificate expires soon": 0.4,
}
_THEMES = (*_SERVICES, *_SEVERITY)
_HOSTS = 9
_INCIDENT_ALERTS = 30


def _alert(random: Random, service: str, symptom: str, urgency: float) -> dict[str, Any]:
    host = f"{service}-{random.randint(1, _HOSTS)}"
    title = f"{symptom} on {host}"
    return {
        "type": "upsert",
        "item": f"{host}:{symptom.split()[0].lower()}",
        "relevance": round(_SEVERITY[symptom] * urgency, 3),
        "vector": embed(_THEMES, {service: 1, symptom: 0.7}, title),
        "group": service,
        "meta": {"title": title},
    }


def changes(random: Random) -> Iterator[dict[str, Any]]:
    symptoms = list(_SEVERITY)

    def noise() -> dict[str, Any]:
        return _alert(random, random.choice(_SERVICES), random.choice(symptoms), random.uniform(0.3, 0.7))

    settings = {"type": "configure", "k": 5, "half_life": 45, "ttl": 120}
    yield {"type": "batch", "time": time.time(), "events": [settings, *(noise() for _ in range(20))]}
    while True:
        service, symptom = random.choice(_SERVICES), random.choice(symptoms)
        for _ in range(_INCIDENT_ALERTS):
            alert = _alert(random, service, symptom, random.uniform(0.8, 1)) if random.random() < 0.6 else noise()
            yield alert | {"time": time.time()}
