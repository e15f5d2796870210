"""Helpers that the readers' tests share."""

import io
import re
import shlex

import openpyxl
import pytest

import jaxmatch as jm


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return jm.read_instance(io.BytesIO(data), **options)


def edges_of(instance):
    pairs = zip(instance.edge_types, instance.edge_bins, strict=True)
    return {(instance.type_labels[y], instance.bin_labels[z]) for y, z in pairs}


def pairs(text):
    return {tuple(pair.split("-")) for pair in text.split()}


def written(write):
    """The bytes that `write` puts in a file."""
    write(file := io.BytesIO())
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def refusal(content, **options):
    with pytest.raises(jm.InputError) as error:
        read(content, **options)
    return str(error.value)


def offers(message):
    """The options of each reading in a message, as a shell would pass them."""
    return [shlex.split(line) for line in re.findall(r"`(--[^`]*)` gives ", message)]
