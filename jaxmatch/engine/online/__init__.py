"""The engine that plays a policy against arrivals."""
