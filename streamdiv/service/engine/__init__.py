"""Runs the rounds of many pools, off the event loop. It knows no transport and no store.

Transports use gateway.py. Stores use worker.py and shard.py, which opens with the commit order.
Inside, scheduler.py decides which round runs when, runner.py runs it, and quarantine.py deals with one that crashes.
"""
