"""An instance from the text that names it."""

import os
import re

from jaxmatch.instances.drawn import AnyInstance
from jaxmatch.instances.families import FAMILIES, family
from jaxmatch.readers import read_instance


def names_family(text: str) -> bool:
    """Whether `text` is meant as `family:key=value,...`. A file that exists comes first."""
    looks_like_one = text.partition(":")[0] in FAMILIES or re.match(r"[\w-]{2,}:\w+=", text)
    return bool(looks_like_one) and not os.path.isfile(text)


def load_instance(text: str, horizon: int | None = None) -> AnyInstance:
    """Read the file, or generate the family, that `text` names."""
    if not names_family(text):
        return read_instance(text, horizon=horizon)
    instance = family(text)
    return instance if horizon is None else instance.with_horizon(horizon)
