"""What a run begins with: its stepper, and what it has from earlier data or a checkpoint."""

import dataclasses
from pathlib import Path

from bayesrs.procedures.protocol import ProcedureSettings
from bayesrs.procedures.setting import Setting
from bayesrs.running.compiled_stepper import CompiledStepper
from bayesrs.running.earlier import Earlier
from bayesrs.running.host_stepper import HostStepper
from bayesrs.running.intake import usable_data
from bayesrs.running.space_stepper import SpaceStepper
from bayesrs.running.stepper import Stepper
from bayesrs.storage import files
from bayesrs.storage.files import Header
from bayesrs.storage.identity import Identity, described, has_same_arguments

# These arguments decide which designs a run on a space may list.
_DECIDING_THE_LIST = "alternatives", "seed", "constraints", "control", "known"
_DECIDING_THE_PILOTS = *_DECIDING_THE_LIST, "scenarios", "steady_state"


def stepper_of(
    procedure: ProcedureSettings,
    setting: Setting,
    seed: int,
    budget: float | None,
    cost_in_hand: float = 0,
) -> Stepper:
    """Return the kind of stepper that suits the procedure."""
    if setting.listing is not None:
        return SpaceStepper(procedure, setting, seed, budget, cost_in_hand)
    kind = HostStepper if procedure.runs_on_host else CompiledStepper
    return kind(procedure, setting, seed, budget, cost_in_hand)


def earlier_of(
    data: object, checkpoint: Path | None, setting: Setting, identity: Identity, origin: Header
) -> Earlier:
    """Return what a run may use of its `data`, or without any of those in its checkpoint."""
    header = {} if checkpoint is None else files.header_in(checkpoint)
    # A checkpoint of another run is passed over here, and is refused later by what differs.
    if setting.listing is None and setting.steady_state is not None:
        is_needed = bool(header) and has_same_arguments(header, identity, *_DECIDING_THE_PILOTS)
    elif setting.listing is None:
        is_needed = data is None and "earlier" in header and header["k"] == setting.k
    else:
        is_needed = bool(header) and has_same_arguments(header, identity, *_DECIDING_THE_LIST)
    earlier = Earlier.begun_in(checkpoint) if checkpoint and is_needed else Earlier()

    if isinstance(data, Earlier):
        earlier = data
    elif data is not None:
        listed = earlier.listed_in(setting)
        of_data = usable_data(data, listed, identity["procedure"], described(identity) | origin)
        pilots = {**of_data.pilots, **earlier.pilots}
        earlier = dataclasses.replace(of_data, pilots=pilots, unstable=earlier.unstable)
    if "first_delta" in header:
        return dataclasses.replace(earlier, first_delta=header["first_delta"])
    return earlier
