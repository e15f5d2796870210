"""The periods into which a log's arrivals fall."""

import numpy as np
from jaxtyping import Int

from jaxmatch.common.wording import counted

MANY_DAYS = 1.25  # A day that runs on into the night is still one.
_DAY = np.timedelta64(1, "D")


def periods_of(
    times: np.ndarray | None, arrivals: int, periods: int, notes: list[str]
) -> Int[np.ndarray, " arrivals"]:
    """The period of each arrival: equal spans from the first time to the last, or equal shares."""
    if times is None or times[0] == times[-1]:
        reason = "no times" if times is None else "one time only"
        notes.append(
            f"The log has {reason}, so its {counted(periods, 'period')} are equal shares of it."
        )
        return np.arange(arrivals) * periods // arrivals
    first, last = (_shown(time) for time in times[[0, -1]])
    notes.append(
        f"Cut the log's times, from {first} to {last}, into {counted(periods, 'equal period')}."
    )
    if times.dtype.kind in "mM" and (days := (times[-1] - times[0]) / _DAY) > MANY_DAYS:
        notes.append(
            f"The log covers {days:,.1f} days and counts as one sequence, so a period is "
            f"{24 * days / periods:,.1f} hours long. For the mean day, give every='day' "
            "(--every day)."
        )
    elapsed = (times - times[0]).astype(float)
    # A time on a border starts the later period, however the division rounds.
    return (elapsed * periods / elapsed[-1] + 1e-9).astype(np.int64).clip(max=periods - 1)


def _shown(time: np.generic) -> str:
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, "s"))
    return str(time.astype("m8[s]").item() if isinstance(time, np.timedelta64) else time)
