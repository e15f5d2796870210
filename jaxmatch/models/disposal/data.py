"""Free disposal on the host."""

from typing import Any

from jaxmatch.models.model import Model


class Disposal(Model):
    name = "disposal"
    meaning = "free disposal"
    rivals = ("top-half", "exponential-averaging", "bid-price")
    orders_places = True

    def is_in(self, instance: Any) -> bool:
        return instance.disposal


MODEL = Disposal()
