"""A running fleet: an agent on each device and one coordinator, which meet at an MQTT broker."""
