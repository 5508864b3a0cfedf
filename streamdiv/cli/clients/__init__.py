"""How commands reach a daemon or its brokers: to send changes, and to read a topic. The daemon uses none of this."""
