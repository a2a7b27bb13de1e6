"""Whether a stored file is of this run."""

import dataclasses
import json
from typing import Any

from bayesrs.storage.description import describe, matches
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


def _agrees(header: Header, identity: Identity, now: Header, name: str) -> bool:
    stored, own = (fields.get("details", {}).get(name, {}) for fields in (header, now))
    alike = header.get(name) == now.get(name) or matches(header.get(name), identity[name])
    if alike and all(stored[path] == own[path] for path in stored.keys() & own.keys()):
        return True
    return name in (left := header.get("as_left", {})) and left[name] == _digests(now)[name]


def _with_stored_aims(header: Header, procedure: Any) -> Any:
    """The procedure with the file's δ and confidence, if it has both."""
    try:
        stored = header["procedure"]["fields"]
        return dataclasses.replace(procedure, **{n: stored[n] for n in ("delta", "confidence")})
    except (KeyError, TypeError, ValueError):
        return None


def _objection(old: Any, new: Any, tighten: bool) -> str | None:
    """To going on under another δ or confidence."""
    if not new.takes_any_data:
        return f"{type(new).__name__}'s guarantee needs both fixed beforehand, so use another file"
    sizes = [float(str(procedure.delta).rstrip("% ")) for procedure in (old, new)]
    if type(old.delta) is not type(new.delta) or sizes[1] > sizes[0]:
        return "It can go on only with a smaller delta of the same kind"
    if new.confidence < old.confidence:
        return "It can go on only with a higher confidence"
    return None if tighten else "To go on from it, give tighten=True"


def require_match(
    header: Header, identity: Identity, now: Header, path: StrPath, tighten: bool = False
) -> bool:
    """`now` is the identity as described. Returns whether δ or the confidence was tightened."""
    others = [name for name in identity if not _agrees(header, identity, now, name)]
    if others == ["procedure"] and (old := _with_stored_aims(header, identity["procedure"])):
        before = identity | {"procedure": old}
        if _agrees(header, before, described(before), "procedure"):
            if objection := _objection(old, identity["procedure"], tighten):
                raise CheckpointError(
                    f"{path} is from a run with other procedure settings: delta {old.delta} and "
                    f"confidence {old.confidence}. {objection}"
                )
            return True
    for name in others:
        stored = json.dumps(header.get(name), ensure_ascii=False)
        stored = f"{stored[:300]}{'...' * (len(stored) > 300)}"
        if header.get(name) == now.get(name):
            stored = "the same names, with other code or values inside"
        raise CheckpointError(
            f"{path} is from a run with other {name} ({stored}). Repeat the call that made it, "
            "or use another file"
        )
    return False
