"""A command for each function that yields the rows of a table."""

import argparse
import inspect
from collections.abc import Callable, Iterable, Iterator

Rows = Iterator[list[str]]


def print_chosen_table(description: str, tables: Iterable[Callable[..., Rows]]) -> None:
    """A function's parameters are its command's arguments, and options if they have defaults."""
    parser = argparse.ArgumentParser(description=description)
    commands = parser.add_subparsers(required=True)
    for table in tables:
        command = commands.add_parser(table.__name__, help=table.__doc__)
        command.set_defaults(table=table)
        for name, given in inspect.signature(table).parameters.items():
            flag = name if given.default is given.empty else f"--{name}"
            command.add_argument(flag, type=given.annotation, default=given.default)
    arguments = vars(parser.parse_args())
    for number, row in enumerate(arguments.pop("table")(**arguments)):
        print("| " + " | ".join(row) + " |", flush=True)
        if number == 0:
            print("|---" * len(row) + "|")
