import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

import bayesrs as brs
from bayesrs.numerics.pytree import Pytree

PACKAGE = Path(brs.__file__).parent
# Each may import only from its own line and those above it.
LAYERS = """
    _version numerics
    _checks
    _fields _display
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


def imports_of(tree):
    """Our own modules, wherever in the file the import stands."""
    for node in ast.walk(tree):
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


IMPORTS = {module: set(imports_of(tree)) for module, tree in TREES.items()}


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


def kinds_of(base):
    own = (kind for kind in base.__subclasses__() if kind.__module__.startswith("bayesrs."))
    return {base}.union(*map(kinds_of, own))


def test_nothing_asks_what_kind_a_model_belief_or_criterion_is():
    bases = brs.Model, brs.Belief, brs.Criterion, brs.Posterior
    kinds = {kind.__name__ for base in bases for kind in kinds_of(base)}
    kinds -= {"FullModel", "Prior", *(base.__name__ for base in bases)}
    assert len(kinds) > 20
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            asked = []
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in (
                "isinstance",
                "issubclass",
            ):
                asked = ast.walk(node.args[1])
            elif isinstance(node, ast.Compare):
                asked = [node.left, *node.comparators]
            names = {getattr(n, "id", None) or getattr(n, "attr", None) for n in asked}
            assert not kinds & names, module


@pytest.mark.parametrize(
    ("base", "required", "flags"),
    [
        (brs.Criterion, "candidate is_good comparisons claim", "of_means"),
        (brs.Belief, "draw", "is_symmetric"),
        (
            brs.Model,
            "empty absorb belief assumptions",
            "paired binary costly separable is_normal knows_spread is_default over_factors guarded "
            "takes_partial_rounds",
        ),
    ],
)
def test_a_protocol_stays_small_and_gains_no_flag_unnoticed(base, required, flags):
    """A flag can stand in for `isinstance`, so each must say what holds, not which kind it is."""
    assert base.__abstractmethods__ == set(required.split())
    members = [item for kind in kinds_of(base) for item in vars(kind).items()]
    found = {name for name, value in members if isinstance(value, bool) and name[:2] != "__"}
    assert found == set(flags.split())
