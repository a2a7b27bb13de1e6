"""Bringing the header of any released format version up to today's."""

import dataclasses
from collections.abc import Collection
from typing import Any

from bayesrs.storage.description import Description, describe, our_classes

FORMAT_VERSION = 4


def migrated(header: dict[str, Any], recorded: Collection[tuple[int, int]]) -> dict[str, Any]:
    """Return the header of a file from versions 1 to 3, as version 4 has it.

    Args:
        header: The stored header, which is not changed.
        recorded: The alternative's index and the replication's number of each stored result.
    """
    tuned_to = header["procedure"].get("fields", {}).get("tuned_to")
    header = _with_new_arguments_in(header)
    header["version"] = FORMAT_VERSION

    # A stored value cannot be told from a default that has since changed. Such an argument is left
    # out, which stands for whatever the call that opens the file gives.
    procedure = header["procedure"]
    arguments = procedure.get("fields", {})
    if arguments.get("stopping") == "exact":
        del arguments["stopping"]
    if procedure.get("bayesrs") == "Guaranteed":
        header["first_delta"] = tuned_to if isinstance(tuned_to, float) else 0.0
        del arguments["tuned_to"]
        del arguments["guarded"]

    # Nothing says whether earlier data came from a sorted table.
    if "earlier" in header:
        header["unordered"] = header["earlier"].get("reused", [])
    if header["kind"] == "checkpoint":
        header["counted"] = _ranges_from_zero(recorded)
    return header


def has_unsound_looks(header: dict[str, Any], has_failures: bool) -> bool:
    """Return whether the batches in a file of an earlier version must be formed anew.

    Those versions took earlier data in the order of the table, and passed over each round with a
    failure.
    """
    return "earlier" in header or (header["crn"] and has_failures)


def _with_new_arguments(description: Description) -> Description:
    """Return a copy in which this package's objects have defaults for arguments added since."""
    if isinstance(description, list):
        return [_with_new_arguments(item) for item in description]
    if isinstance(description, dict):
        return _with_new_arguments_in(description)
    return description


def _with_new_arguments_in(description: dict[str, Any]) -> dict[str, Any]:
    copy: dict[str, Any] = {key: _with_new_arguments(value) for key, value in description.items()}
    if "bayesrs" not in copy:
        return copy
    our_class = our_classes().get(copy["bayesrs"])
    if our_class is None:
        return copy
    stored = copy["fields"]
    copy["fields"] = {
        field.name: stored[field.name] if field.name in stored else describe(field.default)
        for field in dataclasses.fields(our_class)
    }
    return copy


def _ranges_from_zero(recorded: Collection[tuple[int, int]]) -> list[list[int]]:
    """Return `[index, 0, beyond its last replication]` for each alternative that has results."""
    stops: dict[int, int] = {}
    for index, number in recorded:
        stops[index] = max(stops.get(index, 0), number + 1)
    return [[index, 0, stop] for index, stop in sorted(stops.items())]
