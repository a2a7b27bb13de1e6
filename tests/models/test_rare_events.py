"""The shape of a sequence of outputs, and the rare events that it shows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrs as brs
from bayesrs.data.stream import Stream
from bayesrs.models import rare_events


def one_by_one(rows):
    stream = Stream.empty(rows.shape[1:])
    for row in rows:
        stream = stream.add(np.nan_to_num(row), ~np.isnan(row))
    return stream


@pytest.mark.parametrize("unit", [1.0, 1e-120, 1e120])
def test_skewness_and_kurtosis_are_scipys_in_any_unit(unit):
    rng = np.random.default_rng(0)
    rows = 1e3 + rng.lognormal(size=(60, 4))
    rows[rng.random(rows.shape) < 0.3] = np.nan
    samples = [own[~np.isnan(own)] for own in rows.T]
    for stream in one_by_one(unit * rows), Stream.of_samples([unit * own for own in samples]):
        assert stream.skewness == pytest.approx(list(map(stats.skew, samples)), rel=1e-8)
        assert stream.kurtosis - 3 == pytest.approx(list(map(stats.kurtosis, samples)), rel=1e-8)


@pytest.mark.parametrize(("n", "count"), [(10, 1), (10, 2), (50, 9), (2000, 1), (2000, 300)])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_event_has_the_size_of_its_jump_wherever_it_comes(n, count, sign):
    rng = np.random.default_rng(n + count)
    values = rng.normal(7, 0.5, n)
    values[rng.choice(n, count, replace=False)] += sign * 90
    fall, rise = rare_events.event_sizes(Stream.of_samples([values, rng.normal(size=n)]))
    # The noise takes its share of the variance off the size.
    least = 90 * (1 - 2 * 0.25 / values.var()) - 2
    assert least < (rise if sign > 0 else fall) < 92
    assert (fall if sign > 0 else rise) == 0


@pytest.mark.parametrize("n", [3, 5, 10, 30, 200])
def test_normal_outputs_show_no_event_whatever_their_sds(n):
    rng = np.random.default_rng(n)
    samples = rng.normal(size=(5000, n)) * rng.lognormal(0, 3, (5000, 1))
    assert rare_events.event_sizes(Stream.of_samples(list(samples))) == (0, 0)


def test_data_in_hand_are_not_sure_of_a_leader_that_may_blow_up_too():
    rng = np.random.default_rng(0)
    data = {"new": rng.normal(7, 0.5, 30), "old": rng.normal(8, 0.5, 30)}
    data["far"] = np.append(rng.normal(60, 0.5, 29), 150)
    with pytest.warns(brs.AssumptionWarning, match="'new' has only 30 values, too few to rule out"):
        post = brs.fit(data, goal="min")
    # By the rule of three, a jump of 90 fits within the lead only from this many replications.
    lead = data["old"].mean() - data["new"].mean()
    wanted = int(post.check()["remedy"][0].split()[3])
    assert wanted == pytest.approx(3 * 90 / lead, rel=0.03)
    longer = data | {"new": rng.normal(7, 0.5, 2 * wanted)}
    assert "rare events" not in set(brs.fit(longer, goal="min").check()["kind"])


@pytest.mark.parametrize("decimals", [15, 3])
def test_a_paired_difference_that_is_constant_but_for_rounding_is_not_believed(decimals):
    shared = np.random.default_rng(0).normal(100, 30, 12)
    table = pd.DataFrame({"a": shared + 0.31234, "b": shared}).round(decimals)
    with pytest.warns(brs.AssumptionWarning):
        findings = brs.fit(table, crn=True).check()["finding"]
    assert findings[0].startswith("'b' differs from 'a' by the same amount in 12 of 12")
