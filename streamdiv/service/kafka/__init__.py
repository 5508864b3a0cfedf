"""The store on Kafka: changes in, selections out and the journal, all exactly once. Start reading at store.py."""
