"""Sizes past which jaxmatch refuses, before it takes any memory."""

from jaxmatch.common.errors import InputError

LIMITS = {
    "types": 10_000_000,
    "bins": 10_000_000,
    "edges": 100_000_000,
    "arrivals": 10_000_000,
    "periods": 10_000_000,
    "rates": 100_000_000,
}
MAX_CAPACITY = 2**31 - 1
MAX_SAMPLES = 2**31 - 2**20  # Sequence numbers, with a padded last batch, fit an int32.
MAX_SEED = 2**64 - 1


def check_size(place: str, **sizes: float) -> None:
    """Refuse any size that is past its entry in `LIMITS`."""
    for name, size in sizes.items():
        if size > LIMITS[name]:
            raise InputError(
                f"{place} has {size:,.0f} {name}, and the limit is {LIMITS[name]:,}. "
                "Use a smaller instance."
            )
