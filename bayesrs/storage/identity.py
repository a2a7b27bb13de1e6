"""Whether a stored file is of this run."""

import dataclasses
import json
import operator
from typing import Any

from bayesrs.storage.description import agree, describe, rebuild
from bayesrs.storage.details import details, digest
from bayesrs.storage.files import Header, StrPath
from bayesrs.storage.locked import CheckpointError

Identity = dict[str, Any]
"""The arguments that a file must have been made with."""


def described(identity: Identity) -> Header:
    fields = {name: describe(value) for name, value in identity.items() if value is not None}
    objects = {"alternatives": identity["alternatives"], "procedure": [identity["procedure"]]}
    found = {name: own for name, items in objects.items() if (own := details(items))}
    return fields | ({"details": found} if found else {})


def _digests(fields: Header) -> dict[str, str]:
    """Of the arguments that a run may change, as a simulator may its alternatives."""
    found = fields.get("details", {})
    return {name: digest([fields[name], found.get(name)]) for name in ("alternatives", "procedure")}


def as_left(before: Header, identity: Identity) -> dict[str, str]:
    """So that the same objects open the file again, whatever the simulator has done to them."""
    old, new = _digests(before), _digests(described(identity))
    return {name: own for name, own in new.items() if own != old[name]}


def _agrees(header: Header, now: Header, name: str) -> bool:
    stored, own = (fields.get("details", {}).get(name, {}) for fields in (header, now))
    was = header.get(name)
    if name == "procedure" and "fields" in header[name]:
        # An argument that a file leaves out may have any value; see `migration`.
        was = header[name] | {"fields": now[name].get("fields", {}) | header[name]["fields"]}
    alike = agree(was, now.get(name))
    if alike and all(stored[path] == own[path] for path in stored.keys() & own.keys()):
        return True
    return name in (left := header.get("as_left", {})) and left[name] == _digests(now)[name]


def _with_stored_aims(header: Header, procedure: Any) -> Any:
    """The procedure with the file's δ and confidence, if it has both."""
    try:
        stored = header["procedure"]["fields"]
        aims = {name: rebuild(stored[name]) for name in ("delta", "confidence")}
        return dataclasses.replace(procedure, **aims)
    except (KeyError, TypeError, ValueError):
        return None


def _objection(old: Any, new: Any, tighten: bool) -> str | None:
    """To going on under another δ or confidence."""
    if not new.takes_any_data:
        return f"{type(new).__name__}'s guarantee needs both fixed beforehand, so use another file"
    was, now = (own.delta if isinstance(own.delta, dict) else {0: own.delta} for own in (old, new))
    sizes = [[float(str(own.get(key, 0)).rstrip("% ")) for key in was] for own in (was, now)]
    is_alike = type(old.delta) is type(new.delta) and was.keys() == now.keys()
    if not is_alike or any(map(operator.lt, *sizes)):
        return "It can go on only with a smaller delta of the same kind"
    if new.confidence < old.confidence:
        return "It can go on only with a higher confidence"
    return None if tighten else "To go on from it, give tighten=True"


def require_match(
    header: Header, identity: Identity, now: Header, path: StrPath, tighten: bool = False
) -> Any:
    """`now` is the identity as described. Returns the stored procedure if it is being tightened."""
    others = [name for name in identity if not _agrees(header, now, name)]
    if others == ["procedure"] and (old := _with_stored_aims(header, identity["procedure"])):
        before = identity | {"procedure": old}
        if _agrees(header, described(before), "procedure"):
            if objection := _objection(old, identity["procedure"], tighten):
                raise CheckpointError(
                    f"{path} is from a run with other procedure settings: delta {old.delta} and "
                    f"confidence {old.confidence}. {objection}"
                )
            return old
    for name in others:
        stored = json.dumps(header.get(name), ensure_ascii=False)
        stored = f"{stored[:300]}{'...' * (len(stored) > 300)}"
        if header.get(name) == now.get(name):
            stored = "the same names, with other code or values inside"
        raise CheckpointError(
            f"{path} is from a run with other {name} ({stored}). Repeat the call that made it, "
            "or use another file; to go on from its replications, give this one as data="
        )
    return None
