"""From the header of any released format version to today's."""

import dataclasses
from collections.abc import Collection
from typing import Any

from bayesrs.storage.description import describe, our_classes

FORMAT_VERSION = 4


def migrated(header: dict[str, Any], recorded: Collection[tuple[int, int]]) -> dict[str, Any]:
    """The header of a file from versions 1 to 3, which has these results, as version 4 has it."""
    tuned_to = header["procedure"].get("fields", {}).get("tuned_to")
    header = _with_every_argument(header) | {"version": FORMAT_VERSION}
    procedure = header["procedure"]
    fields = procedure.get("fields", {})
    # A stored value cannot be told from a default that has since changed. Such an argument is left
    # out, which stands for whatever the call that opens the file gives.
    if fields.get("stopping") == "exact":
        del fields["stopping"]
    if procedure.get("bayesrs") == "Guaranteed":
        header["first_delta"] = tuned_to if isinstance(tuned_to, float) else 0.0
        del fields["tuned_to"], fields["guarded"]
    # Nothing says whether earlier data came from a sorted table.
    if "earlier" in header:
        header["unordered"] = header["earlier"].get("reused", [])
    if header["kind"] == "checkpoint":
        header["counted"] = _numbers_used(recorded)
    return header


def has_unsound_looks(header: dict[str, Any], has_failures: bool) -> bool:
    """Whether an earlier version's batches must be formed anew.

    They took earlier data in the order of the table, and passed over each round with a failure.
    """
    return "earlier" in header or (header["crn"] and has_failures)


def _with_every_argument(description: Any) -> Any:
    """A copy in which each of this package's objects has the arguments that it has gained."""
    if isinstance(description, list):
        return [_with_every_argument(item) for item in description]
    if not isinstance(description, dict):
        return description
    copy = {key: _with_every_argument(value) for key, value in description.items()}
    if "bayesrs" in copy and (kind := our_classes().get(copy["bayesrs"])):
        stored = copy["fields"]
        copy["fields"] = {
            field.name: stored[field.name] if field.name in stored else describe(field.default)
            for field in dataclasses.fields(kind)
        }
    return copy


def _numbers_used(recorded: Collection[tuple[int, int]]) -> list[list[int]]:
    """For each alternative: its index, its first number, and one beyond its last."""
    ends: dict[int, int] = {}
    for index, number in recorded:
        ends[index] = max(ends.get(index, 0), number + 1)
    return [[index, 0, end] for index, end in sorted(ends.items())]
