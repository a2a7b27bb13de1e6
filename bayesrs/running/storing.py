"""A run as a checkpoint or a saved study holds it. `restoring` brings it back."""

from bayesrs.running.run import Run
from bayesrs.storage import files
from bayesrs.storage.files import Contents, Header
from bayesrs.storage.identity import described
from bayesrs.storage.spaces import designs_to_store


def contents_of(run: Run, kind: str, fields: Header) -> Contents:
    """Return the run as a file holds it, with these `fields` in its header."""
    fields = fields | run.origin
    if ruled_out := run.setting.ruled_out:
        fields["ruled_out"] = ruled_out
    if unstable := run.setting.unstable:
        fields["unstable"] = unstable
    if run.earlier.terms:
        fields["earlier"] = run.earlier.terms
    if run.bound.keeps_proof:
        earlier_delta = run.setting.first_delta
        first_delta = run.procedure.delta if earlier_delta is None else earlier_delta
        # Only a δ that is one number tunes a proof.
        fields["first_delta"] = first_delta if isinstance(first_delta, float) else 0.0
    if unordered := run.journal.unordered or run.earlier.unordered:
        fields["unordered"] = files.as_ranges(unordered)
    listing = run.setting.listing
    k = run.setting.k if listing is None else listing.start_count
    return Contents(
        header=files.header_of(kind, k, fields, run.responses.names),
        seen=list(run.ledger.batches()),
        waiting=run.journal.waiting,
        failures=run.failures,
        designs=designs_to_store(run.setting),
        pilots={} if run.lengths is None else dict(run.lengths.pilots),
    )


def as_checkpoint(run: Run) -> Contents:
    """Return what a checkpoint of the run would hold now."""
    return contents_of(run, "checkpoint", described(run.identity))


def as_new_checkpoint(run: Run) -> Contents:
    """Return what a checkpoint of the run begins with: any pilots, and results that wait."""
    results = run.earlier.results | run.journal.results()
    return as_checkpoint(run)._replace(seen=[], waiting=results, failures=run.earlier.failures)
