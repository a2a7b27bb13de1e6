import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

import bayesrs as brs
from bayesrs.data.alternatives import Alternatives
from bayesrs.numerics.pytree import Pytree
from bayesrs.procedures.setting import Setting

PACKAGE = Path(brs.__file__).parent
# Each may import only from its own line and those above it.
LAYERS = """
    _version numerics
    _checks
    _fields _display
    steady
    data
    criteria
    models
    evidence functional storage
    diagnostics tables
    procedures
    allocation stopping classical rates results
    running
    frequentist problems
    plots
    report
    cli
    __init__ __main__
"""
RANKS = {name: rank for rank, line in enumerate(LAYERS.split("\n")) for name in line.split()}
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imports_of(nodes):
    """Our own modules that these statements import."""
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "a relative import would escape this test"
            for alias in node.names:
                whole = ".".join(filter(None, [getattr(node, "module", ""), alias.name]))
                if whole.partition(".")[0] == "bayesrs":
                    name = whole.partition(".")[2]
                    tried = name, f"{name}.__init__", name.rpartition(".")[0]
                    yield next(
                        (m for m in (*tried, f"{tried[2]}.__init__") if m in TREES), "__init__"
                    )


IMPORTS = {module: set(imports_of(tree.body)) for module, tree in TREES.items()}


def test_importing_is_light_and_leaves_jax_alone():
    program = """
import sys, jax
before = dict(jax.config.values)
import bayesrs
assert not {"matplotlib", "arviz", "jinja2"} & set(sys.modules)
assert bayesrs.IndependentPosterior([1, 0], 1).pgs(0.1, of=0) > 0.5
assert dict(jax.config.values) == before
assert jax.numpy.ones(1).dtype == "float32"
"""
    subprocess.run([sys.executable, "-W", "error", "-c", program], check=True)


@pytest.mark.smoke
def test_a_simulator_keeps_the_users_jax_settings_and_we_ours():
    def simulate(mean, rng):
        assert jnp.ones(1).dtype == jnp.float32
        return jnp.float32(rng.normal(mean))

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert brs.select(simulate, [0, 1, 2, 9], brs.Bayesian(0.5), progress=False).selected == 9


def test_no_two_classes_that_a_file_may_name_share_a_name():
    def below(base):
        return {base}.union(*map(below, base.__subclasses__()))

    ours = [kind for kind in below(Pytree) if kind.__module__.startswith("bayesrs.")]
    # A function is never rebuilt from a file, and so neither is its wrapper.
    names = [kind.__qualname__ for kind in ours if kind.__qualname__ != "FunctionRule"]
    assert sorted(names) == sorted(set(names))


def test_imports_point_one_way():
    assert {module.partition(".")[0] for module in TREES} == RANKS.keys()
    assert IMPORTS["results.fit"] > {"_checks.__init__", "models.binding", "tables.reader"}
    for module, used in IMPORTS.items():
        layer = module.partition(".")[0]
        for other in {name.partition(".")[0] for name in used} - {layer}:
            assert RANKS[other] < RANKS[layer], f"{module} imports {other}"


def test_no_files_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(TREES)


def test_only_the_report_is_imported_from_a_higher_layer_and_only_when_it_is_called():
    upward = {
        (module, name)
        for module, tree in TREES.items()
        for name in imports_of(ast.walk(tree))
        if RANKS[name.partition(".")[0]] > RANKS[module.partition(".")[0]]
    }
    assert upward == {("results.posterior", "report.page"), ("running.selection", "report.page")}


def test_no_member_of_a_model_belief_or_criterion_is_found_by_a_string():
    found = [
        (module, ast.unparse(node))
        for module, tree in TREES.items()
        if module.partition(".")[0] in ("criteria", "models", "evidence", "diagnostics")
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr")
    ]
    # A user's belief may leave out its degrees of freedom.
    assert found == [("models.user", "getattr(belief, 'df', jnp.inf)")]


@pytest.mark.parametrize(
    ("base", "required", "optional"),
    [
        (brs.Criterion, "candidate is_good comparisons claim", "delta top responses"),
        (brs.Model, "empty absorb belief assumptions", "paired on_host for_problem objection"),
    ],
)
def test_a_users_protocol_has_no_member_beyond_those_in_the_manual(base, required, optional):
    assert base.__abstractmethods__ == set(required.split())
    owners = base.__mro__[: base.__mro__.index(Pytree)]
    names = {name for owner in owners for name in vars(owner)}
    members = {name for name in names if not name.startswith(("__", "_abc"))}
    assert members == {*required.split(), *optional.split()}


@pytest.mark.parametrize(
    "settings",
    [
        brs.Bayesian(1.0),
        brs.Guaranteed(1.0),
        brs.NormalGamma(0, 1, 1, 1),
        brs.KnownVariance(1.0),
        brs.NormalWishart.jeffreys(),
        brs.KnownCovariance(1.0),
        brs.Beta(),
        brs.LearnedPrior(),
        brs.GaussianProcess(),
    ],
    ids=lambda settings: type(settings).__name__,
)
def test_binding_gives_another_type_and_leaves_the_settings_alone(settings):
    before = repr(vars(settings))
    bound = settings.bind(Setting.of(Alternatives.of([1, 2, 3]), "min", False))
    assert not isinstance(bound, type(settings))
    assert repr(vars(settings)) == before
