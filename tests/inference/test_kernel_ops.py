"""Every kernel beside its formula, which PyTensor evaluates and differentiates by itself."""

import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayesrain.cells import ops
from bayesrain.inference.hierarchy.centring import Conditional, NormalRows
from bayesrain.inference.hierarchy.points import PopulationPoints
from bayesrain.inference.hierarchy.vine import VineFactor
from bayesrain.inference.neural.layers import OUTPUTS_PER_TARGET, pack
from bayesrain.inference.rowwise import Rowwise
from bayesrain.storms.likelihood.nodes import DetectionOdds, SummaryDensity

pytestmark = pytest.mark.xdist_group("kernels")
PLAIN = pytensor.compile.Mode(linker="py", optimizer="minimum_compile")
N, D, SHARED, TARGETS, READ = 9, 3, 2, 4, 2


def lower(rng):
    return np.tril(rng.normal(0, 0.4, (D, D)), -1) + np.diag(rng.lognormal(0, 0.5, D))


def guessed_precision(rng):
    root = rng.normal(size=(N, D + SHARED, D + SHARED))
    return (root @ root.mT)[:, :D].transpose(1, 2, 0)


def network(rng, targets):
    columns = D + SHARED + (READ + targets if targets else 0) + 1
    outputs = max(OUTPUTS_PER_TARGET * targets, 1)
    shapes = [(12, columns), (12, 12), (outputs, 12), (max(targets, 1), columns)]
    return pack([rng.normal(0, 0.2, shape) for shape in shapes])


def normals(rng, *shapes):
    return [rng.normal(size=shape) for shape in shapes]


def formula(free, data):
    a, b, c, d, e = free
    others = d * d * e - pt.sqrt(abs(a)) * pt.erf(-b) + ((c > 0) & (e < 0)) * pt.exp(d) ** b
    return [pt.log(a + 1) * pt.exp(b) * data[0], pt.where(c > d, c**2, e / data[1]), others]


FRAME = (D + SHARED + 1, D + SHARED)
CASES = {
    "conditional": (
        Conditional,
        lambda r: [
            *normals(r, (N, D), (N, D)),
            lower(r),
            *normals(r, SHARED, (N, D)),
            guessed_precision(r),
        ],
    ),
    "normal rows": (NormalRows, lambda r: [*normals(r, (N, D), (N, D)), lower(r)]),
    "vine": (VineFactor, lambda r: [r.random(6), r.lognormal(size=5)]),
    "points": (
        PopulationPoints,
        lambda r: [r.normal(size=D), lower(r), *normals(r, (N, D), (16, D), D)],
    ),
    "detection": (DetectionOdds, lambda r: [*normals(r, (N, D), SHARED, FRAME), network(r, 0)]),
    # The edge is near, so that many storms lie beyond it.
    "density": (
        SummaryDensity,
        lambda r: [
            *normals(r, (N, D), SHARED, (N, READ + 1), (N, TARGETS), FRAME),
            network(r, TARGETS),
            np.array([r.normal(size=TARGETS), r.lognormal(size=TARGETS), [1, -1, 0, -1]]),
            np.array([r.normal(size=READ), r.lognormal(size=READ)]),
            np.array([6.0]),
        ],
    ),
    # The logarithm is often out of bounds.
    "rowwise": (
        lambda: Rowwise.of(formula, D + SHARED, 2),
        lambda r: normals(r, (N, D), SHARED, 2),
    ),
}


def values_and_gradients(op, function, example, mode):
    inputs = [pt.tensor(shape=value.shape) for value in example]
    results = function(*inputs)[: len(op.results)]
    # The weights differ, so that no slope can hide in a sum.
    total = sum((pt.sin(3 * result + 1)).sum() for result in results)
    outputs = [*results, *pt.grad(total, inputs[: op.varying])]
    return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


@pytest.mark.parametrize("mode", [PLAIN, "NUMBA", "JAX"], ids=["python", "numba", "jax"])
@pytest.mark.parametrize("name", CASES)
def test_values_and_gradients_match_the_formula(name, mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    make, draw = CASES[name]
    op, rng = pickle.loads(pickle.dumps(make())), np.random.default_rng(0)

    def by_formula(*inputs):
        if name != "rowwise":
            return op.formula(*inputs)
        own, shared, data = inputs
        columns = formula([*(own[:, j] for j in range(D)), *shared], [*data])
        return [pt.stack(pt.broadcast_arrays(*columns), axis=1)]

    ours = values_and_gradients(op, lambda *x: op(*x, return_list=True), draw(rng), mode)
    plain = values_and_gradients(op, by_formula, draw(rng), PLAIN)
    # The neural networks run in single precision.
    tolerance = 2e-3 if name in ("detection", "density") else 1e-9
    for _ in range(10):
        point = draw(rng)
        with np.errstate(all="ignore"):
            for result, expected in zip(ours(*point), plain(*point), strict=True):
                np.testing.assert_allclose(result, expected, rtol=tolerance, atol=tolerance)


def test_a_formula_that_is_not_elementwise_is_refused():
    with pytest.raises(ValueError, match="not elementwise"):
        Rowwise.of(lambda free, _: [pt.stack(free).sort()[0], free[0]], 2, 0)


def test_a_formula_may_use_a_special_function():
    """It calls back into Python, so a second run fails if the first was cached on disk."""

    def special(free, _):
        a, b = free
        return [ops.gammainc(1.5, b), a * b]

    forward, backward = Rowwise.of(special, 2, 0).kernels()
    rows, none = np.random.default_rng(0).uniform(0.2, 1.8, (5, 2)), np.zeros(0)
    np.testing.assert_allclose(forward(rows, none, none)[0].T, special(rows.T, none))
    slopes = [
        (sum(special((rows + nudge).T, none)) - sum(special((rows - nudge).T, none))) / 2e-6
        for nudge in 1e-6 * np.eye(2)
    ]
    np.testing.assert_allclose(backward(np.ones((5, 2)), rows, none, none)[0].T, slopes, atol=1e-5)
