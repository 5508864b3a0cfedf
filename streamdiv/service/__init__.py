"""The daemon. Each package imports only those on the lines below its own, and `make lint` checks that.

daemon.py              builds the parts, starts them and stops them
web/  mqtt/            transports, which pass changes in and selections out through engine/gateway.py
kafka/  embedded/      stores, in Kafka and in a local folder, which make rounds durable; see engine/store.py
sources/               turns other systems' records into changes: decode, map, embed
engine/                queues, rounds, the commit order and quarantine
journal/               the records that both stores keep
telemetry/  runtime/   logs, metrics and readiness; tasks, retries, load, TLS and the machine's limits
config/                options

A new transport starts in `Daemon._start_transports`, and a new store in `Daemon._choose_store`; `export` and `import`
choose theirs in streamdiv/cli/. A new rule goes in streamdiv/problem/constraints/.
"""
