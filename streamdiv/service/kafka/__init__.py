"""The daemon on Kafka: changes in, selections out and the journal, all exactly once. Start reading at home.py."""
