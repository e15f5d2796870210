"""The INSTANCE argument and the options that say how to read it, for every command."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from jaxmatch.cli import options
from jaxmatch.common.errors import InputError

Command = Callable[..., None]


def _flag(kind: Any, text: str, *names: str, metavar: str | None = None) -> Any:
    option = typer.Option(
        *names, help=text, metavar=metavar, show_default=False, rich_help_panel="Reading files"
    )
    return Annotated[kind | None, option]


def _column(holds: str) -> Any:
    return _flag(str, f"The column of {holds}: a heading, or a number from 1.", metavar="COLUMN")


FLAGS = {
    "horizon": options.Horizon,
    "type_column": _column("types, or none in a matrix"),
    "bin_column": _column("bins"),
    "rate_column": _column("rates"),
    "capacity_column": _column("capacities"),
    "eligible_column": _column("yes and no that says which rows are edges, or none"),
    "rates": _flag(str, "A file of types and rates, or one rate for all.", metavar="FILE|X"),
    "capacities": _flag(str, "A file of bins and capacities, or one for all.", metavar="FILE|N"),
    "weights": _flag(bool, "Match for the values that the file holds.", "--weights"),
    "weight_column": _column("weights"),
    "ranks": _flag(bool, "Take the weights for ranks or costs: the least is the best.", "--ranks"),
    "mean_weights": _flag(bool, "Give a repeated edge the mean of its weights.", "--mean-weights"),
    "bin_weights": _flag(str, "A file of bins and their weights.", metavar="FILE"),
    "type_weights": _flag(str, "A file of types and their weights.", metavar="FILE"),
    "disposal": _flag(bool, "Let a full bin drop its lightest arrival.", "--free-disposal"),
    "budget_column": _column("budgets, or none"),
    "budgets": _flag(str, "A file of bins and budgets, or one for all.", metavar="FILE|X"),
    "schedule": _flag(str, "A table of rates by period.", metavar="FILE"),
    "durations": _flag(str, "A file of types and durations, or one for all.", metavar="FILE|X"),
    "duration_column": _column("durations, or in a log of the times at which arrivals end"),
    "duration_unit": _flag(str, "The unit of a log's durations, as minutes.", metavar="UNIT"),
    "duration_law": _flag(str, "Whether durations vary.", metavar="fixed|exponential"),
    "span": _flag(float, "The length of a sequence, in the durations' unit.", metavar="X"),
    "shifts": _flag(str, "A table of which bins are open in each period.", metavar="FILE"),
    "chance_column": _column("the chances that offers succeed"),
    "chances": _flag(str, "One chance for all offers, as 0.05 or 5%.", metavar="X"),
    "rates_from_log": _flag(str, "Count the rates in a log of arrivals.", metavar="FILE"),
    "periods": _flag(int, "Count the log's rates in equal spans of time.", metavar="N"),
    "every": _flag(str, "Count the log's mean hour, day or week.", metavar="hour|day|week"),
    "value_column": _column("a log that holds each arrival's value"),
    "skip_bad_values": _flag(
        bool, "Leave out blank or negative values and durations.", "--skip-bad-values"
    ),
    "time_zone": _flag(str, "Whose midnight starts a day, as Europe/Paris.", metavar="ZONE"),
    "log_column": _column("a log that holds the types"),
    "time_column": _flag(str, "A log's times: a column, DATE,TIME or none.", metavar="COLUMN"),
    "count_column": _flag(str, "A log's arrivals per row: a column, or none.", metavar="COLUMN"),
    "date_order": _flag(str, "How a log writes 01/02/03: dmy, mdy or ymd.", metavar="ORDER"),
    "mirror": _flag(bool, "Mirror a file that says it is symmetric (the default), or do not."),
    "header": _flag(bool, "Whether the table's first row holds headings."),
    "layout": _flag(str, "What a table's rows are.", metavar="edges|matrix|lists"),
    "separator": _flag(str, "What parts the cells; ';,' means either.", metavar="TEXT"),
    "split_types": _flag(str, "What parts several types in one cell.", metavar="TEXT"),
    "split_bins": _flag(str, "What parts several bins in one cell.", metavar="TEXT"),
    "skip_blanks": _flag(bool, "Leave out rows that lack a type or a bin.", "--skip-blanks"),
    "sides": _flag(
        str,
        "A graph's types: NAME=VALUE, sources, targets, first, second or both.",
        metavar="WHICH",
    ),
    "sheet": _flag(str, "The sheet of a workbook.", metavar="NAME"),
    "encoding": _flag(str, "The encoding of files that are not Unicode.", metavar="NAME"),
    "decimal": _flag(str, "The decimal mark: a point or a comma.", metavar="MARK"),
}


def flag_name(name: str) -> str:
    """One of `FLAGS`, as it is typed."""
    return "--free-disposal" if name == "disposal" else "--" + name.replace("_", "-")


def reads_instance(*, horizon: bool = True, optional: bool = False) -> Callable[[Command], Command]:
    """Give a command INSTANCE and `FLAGS`. Its first parameter receives the loaded instance.

    A later parameter that is named after a flag receives that flag's value. An `optional`
    instance that is left out comes as None. A command with a parameter `duration_column` has a log
    of its own, and receives the flags that describe that log's durations, or else None.
    """
    flags = {name: kind for name, kind in FLAGS.items() if horizon or name != "horizon"}

    def decorate(command: Command) -> Command:
        own = dict(list(inspect.signature(command).parameters.items())[1:])

        @functools.wraps(command)
        def wrapper(instance: str | None, **values: Any) -> None:
            from jaxmatch.readers.named import load_instance, take_log_durations

            given = {name: values[name] for name in flags if values[name] is not None}
            if instance is None and given:
                flag = flag_name(next(iter(given)))
                raise InputError(f"{flag} says how to read INSTANCE; name one, or leave it out.")
            if "duration_column" in own:
                column, law = take_log_durations(given)
                values |= {"duration_column": column, "duration_law": law}
                if column is not None:
                    given.pop("duration_unit", None)
            loaded = None if instance is None else load_instance(instance, **given)
            command(loaded, **{name: values[name] for name in own})

        by_name = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
        parameters = [
            by_name("instance", default=None, annotation=options.OptionalInstanceArgument)
            if optional
            else by_name("instance", annotation=options.InstanceArgument),
            *(p.replace(kind=p.KEYWORD_ONLY) for name, p in own.items() if name not in flags),
            *(by_name(name, default=None, annotation=kind) for name, kind in flags.items()),
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate
