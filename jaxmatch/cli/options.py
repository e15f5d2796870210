"""Arguments and output that several commands share."""

import inspect
import json
from collections.abc import Callable
from typing import Annotated, Any

import typer

InstanceArgument = Annotated[
    str,
    typer.Argument(
        metavar="INSTANCE", help="A file, or a family such as left-regular:n=1000,degree=3."
    ),
]
OptionalInstanceArgument = Annotated[
    str | None, typer.Argument(metavar="INSTANCE", help="A file or a family.", show_default=False)
]
Policies = Annotated[
    list[str] | None,
    typer.Option(
        "--policy",
        "-p",
        help="NAME, NAME:key=value, NAME+greedy or FILE.py:NAME. Repeat it for more.",
        show_default="a set that applies to the instance",
    ),
]
Samples = Annotated[
    int | None,
    typer.Option(help="Sequences to evaluate on.", show_default="10000, or fewer long ones"),
]
StatSamples = Annotated[
    int | None,
    typer.Option(help="Sequences for the statistics f.", show_default="10000, or fewer long ones"),
]
Horizon = Annotated[
    int | None,
    typer.Option(help="Arrivals per sequence; rescales the rates.", show_default="their sum"),
]
Seed = Annotated[int, typer.Option(help="Fixes every random draw.")]
ArrivalModel = Annotated[
    str, typer.Option(help="iid (exactly the horizon), poisson, or shuffled (exactly the rates).")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in the place of a table.")]
NoCache = Annotated[
    bool, typer.Option("--no-cache", help="Neither load compiled programs nor keep them on disk.")
]


def without(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Take reading flags that make no sense for a command off it. It gets None for them."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        def wrapper(**values: Any) -> None:
            command(**values, **dict.fromkeys(names))

        kept = [p for p in inspect.signature(command).parameters.values() if p.name not in names]
        wrapper.__doc__ = command.__doc__
        wrapper.__signature__ = inspect.Signature(kept)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in kept}
        return wrapper

    return decorate


def show(result: Any, as_json: bool) -> None:
    """Print a result to standard output."""
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else result)
