"""The daemon's Prometheus registry. Each part makes its own metrics with it."""

from importlib.metadata import version

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 300)


class Metrics:
    """Every name gets the prefix `streamdiv_`."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.gauge("build_info", "The release, as a label.", "version").labels(version("streamdiv")).set(1)
        self.ready = self.gauge("ready", "1 while /readyz answers 200.")
        self.progress = self.gauge("last_progress_timestamp_seconds", "When the most stalled job last made progress.")
        self.lag = self.gauge(
            "consumer_lag", "Kafka records not yet committed, by topic and partition.", "topic", "partition"
        )

    def gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, namespace="streamdiv", registry=self.registry)

    def counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, namespace="streamdiv", registry=self.registry)

    def histogram(self, name: str, meaning: str) -> Histogram:
        """Of durations, in seconds."""
        return Histogram(name, meaning, namespace="streamdiv", registry=self.registry, buckets=_SECONDS)
