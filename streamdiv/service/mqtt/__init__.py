"""MQTT: selections out as retained messages, and changes in. bridge.py puts the two together."""
