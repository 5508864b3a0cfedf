"""The store on Kafka: changes in, selections out and the journal, all exactly once. Start reading at store.py.

the worker       group and assignor share out the partitions; submitter queues what HTTP and MQTT bring; topic_watch
one partition    partition if we hold it, with inputs, texts, sources, transaction, checkpoint and status; else follower
                 context is what they share; journal reads it back, pacing spaces the reads, source_output batches
backups          exporting, importing and import_offsets
the topics       topics creates and checks them, and layout says where a pool goes
aiokafka         clients, failures, reading, producing, replies, oauth and patches
"""
