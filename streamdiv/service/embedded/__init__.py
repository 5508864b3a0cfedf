"""The store without Kafka: a journal in a local folder. Start reading at store.py."""
