from tests.support.kafka import kafka
from tests.support.mosquitto import mosquitto

__all__ = ["kafka", "mosquitto"]
