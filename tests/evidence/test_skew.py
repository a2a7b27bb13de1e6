"""`Guaranteed` waits longer for skewed outputs, and only for those."""

import jax
import numpy as np
import pytest
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence import normal, skew

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def taken(rows):
    own = Stream.empty(rows.shape[1:])
    for row in rows:
        own = own.add(row, np.ones(row.size, bool))
    return own


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (1e9, 1), (0, 1e-60), (0, -1e60)])
def test_the_skew_is_scipys_in_any_unit(shift, unit):
    rows = np.random.default_rng(0).lognormal(size=(200, 4))
    expected = np.sign(unit) * stats.skew(rows, bias=False)[:, None] * [-1, 1]
    seen = skew.tail_skews(taken(shift + unit * rows), pooled=False)
    np.testing.assert_allclose(seen, np.maximum(expected, 0), rtol=1e-5)


def test_one_that_has_not_shown_its_tail_gets_that_of_the_others():
    rows = np.random.default_rng(0).exponential(size=(8, 40))
    rows[:, 0], rows[:, 1] = np.arange(8), 3.0
    low, high = skew.tail_skews(taken(rows)).T
    assert not low.any()
    assert high[0] == high[1] > 1
    assert not skew.tail_skews(taken(np.random.default_rng(0).normal(size=(8, 400)))).any()


def test_a_limit_is_never_nearer_than_the_normal_proof_allows():
    rng = np.random.default_rng(0)
    stream = Moments.of_samples([rng.normal(size=n) for n in range(2, 200)])
    multiples = normal.multiples(stream.n[:, None], np.array([1.0, 5.0]))
    tails = rng.exponential(size=198) * (rng.random(198) < 0.5)
    plain, earlier = normal.below_mean(stream, multiples), rng.normal(-1, 1, (198, 2))
    limits = skew.lower_limits(stream, multiples, low_skew=tails, fall=0.0, earlier=earlier)
    np.testing.assert_allclose(limits[tails == 0], np.maximum(plain, earlier)[tails == 0])
    assert ((limits < plain) | np.isneginf(limits))[tails > 0].all()


@pytest.mark.parametrize(
    ("k", "best_sd", "noise", "runs"),
    [
        pytest.param(2, 9, "exponential", 2000, marks=pytest.mark.slow),
        pytest.param(10, 9, "lognormal", 500, marks=pytest.mark.long),
        pytest.param(100, 3, "exponential", 300, marks=pytest.mark.long),
    ],
)
def test_it_delivers_its_confidence_where_the_normal_proof_alone_falls_short(
    k, best_sd, noise, runs
):
    instances = fq.Slippage(k, 1.001, [best_sd] + [3] * (k - 1), noise=noise)
    good = fq.evaluate(brs.Guaranteed(1), instances, runs, progress=False).runs["good"]
    assert good.mean() > 0.95 - 2 * np.sqrt(0.95 * 0.05 / runs)


@pytest.mark.long
def test_a_limit_on_a_skewed_response_is_guarded_too():
    # The better one just breaks the limit, and looks well within it until its tail shows.
    def simulate(is_better, rng):
        noise = 3 * (rng.lognormal() - np.exp(0.5)) / np.sqrt(np.e**2 - np.e)
        return {"x": 9 * is_better + rng.normal(), "y": (0.501 if is_better else -30) + noise}

    aims = {"objective": "x", "constraints": {"y": brs.AtMost(0, 0.5)}, "progress": False}
    procedure, runs = brs.Guaranteed(1, 0.9, batch=8), 300
    wrong = [brs.select(simulate, [0, 1], procedure, seed=s, **aims).selected for s in range(runs)]
    assert np.mean(wrong) < 0.1 + 2 * np.sqrt(0.9 * 0.1 / runs)


def test_the_guarantee_says_what_is_measured_unless_nothing_is():
    def guarantee(**options):
        procedure = brs.Guaranteed(0.5, **options)
        return brs.select(lambda a, rng: a + rng.random(), [0, 1], procedure).guarantee

    assert "the confidence is measured, not proved" in guarantee()
    assert "measured" not in guarantee(bounds=(0, 2)) + guarantee(guarded=False)


@pytest.mark.slow
def test_a_stored_run_keeps_its_guard_or_its_lack_of_one(tmp_path):
    def run(name, **options):
        # The first stage is long enough for the skew to show.
        procedure, path = brs.Guaranteed(0.2, n0=50, **options), tmp_path / name
        return brs.select(lambda a, rng: a + rng.lognormal(), [0, 0.1], procedure, checkpoint=path)

    plain, guarded = run("plain", guarded=False), run("guarded")
    assert plain.total < guarded.total
    for name, result in ("plain", plain), ("guarded", guarded):
        assert brs.Study.load(tmp_path / name).result().guarantee == result.guarantee
        with pytest.raises(brs.CheckpointError, match="other procedure"):
            run(name, guarded=name == "plain")
