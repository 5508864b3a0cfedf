"""The daemon: rounds, journal, Kafka, MQTT, HTTP, metrics and the live page."""
