"""Capacities on the host."""

from typing import Any

from jaxmatch.models.model import Model


class Capacities(Model):
    name = "capacities"
    meaning = "capacities other than 1"

    def is_in(self, instance: Any) -> bool:
        return instance.has_capacities


MODEL = Capacities()
