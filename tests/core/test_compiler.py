"""Tapes beside PyTensor's own evaluation of the same graphs."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayesrain.inference.compiler import compile_graph
from bayesrain.inference.interpreter import simplified

PLAIN = pytensor.compile.Mode(linker="py", optimizer=None)
# Each takes data (n, 3), and free values (n, 3), (3, 3) and ().
FORMULAS = {
    "arithmetic": lambda d, x, m, s: (x - s) * d / (1 + x**2) + 1 / (2 + m[0] ** 2) - x * x * s,
    "functions": lambda d, x, m, s: pt.expm1(x) * pt.log1p(abs(x)) + pt.sqrt(abs(x)) ** (s + 2),
    "logistic": lambda d, x, m, s: pt.sigmoid(40 * x) + pt.softplus(900 * x) + pt.log(x**2),
    "tests": lambda d, x, m, s: pt.switch((x > s) & (x <= 1) | (d >= x), pt.exp(x), x < 0),
    "extremes": lambda d, x, m, s: pt.maximum(x, s) * pt.minimum(x, d) + pt.eq(d, 0) * x,
    "unused nan": lambda d, x, m, s: pt.switch(x > 0, pt.log(x), s),
    "sums": lambda d, x, m, s: x.sum(axis=0) * x.sum(axis=1)[:, None] + (x[:, None] * m).sum(),
    "products": lambda d, x, m, s: (x @ m + d @ m.T) @ (x.T @ d) + (m @ x.T).T @ np.tri(3),
    "large product": lambda d, x, m, s: (x @ x.T) @ (d @ x.T),
    "moves": lambda d, x, m, s: pt.concatenate([x[::-1], m, d]).reshape((3, -1))[[2, 0]] * s,
    "stacks": lambda d, x, m, s: pt.stack([s, m[1, 2], 1.0]) * pt.alloc(s, 2, 3) * x.shape[0],
    "updates": lambda d, x, m, s: x[:, 1].inc(s * d[:, 0])[[0, 1], [2, 1]].set(m[0, :2]) ** 2,
    "repeated index": lambda d, x, m, s: x[[0, 0, 1]].inc(m)[[1, 1, 0]] ** 2,
    "varying index": lambda d, x, m, s: x[pt.argmax(x[:, 0])] * x.max(),
    "no instruction": lambda d, x, m, s: pt.gammaln(x**2 + 1) @ pt.linalg.inv(m) + pt.sin(s),
}


@pytest.mark.parametrize("n", [2, 70])
@pytest.mark.parametrize("name", FORMULAS)
def test_values_and_gradients_match_pytensor(name, n):
    inputs = [pt.dmatrix(), pt.dmatrix(), pt.dmatrix(), pt.dscalar()]
    value = FORMULAS[name](*inputs)
    outputs = [value, *pt.grad(pt.tanh(value).sum(), inputs[1:], disconnected_inputs="ignore")]
    rng, shapes = np.random.default_rng(n), [(n, 3), (3, 3), ()]
    data = rng.integers(-1, 3, (n, 3)) * 1.0
    tape = compile_graph(simplified(inputs, outputs), [data], shapes)
    plain = pytensor.function(inputs, outputs, mode=PLAIN, on_unused_input="ignore")
    for _ in range(3):
        free = [rng.normal(0, 0.5, shape) for shape in shapes]
        with np.errstate(all="ignore"):
            results = tape(np.concatenate([x.ravel() for x in free]))
            for result, expected in zip(results, plain(data, *free), strict=True):
                assert result.shape == expected.shape
                np.testing.assert_allclose(result, expected, rtol=1e-9, atol=1e-12)


def test_memory_is_reused_along_a_chain_of_operations():
    x = y = pt.dvector()
    for _ in range(30):
        y = pt.exp(-y)
    tape = compile_graph(simplified([x], [y]), [], [(1000,)])
    assert tape.size < 5000
    np.testing.assert_allclose(tape(np.ones(1000))[0], 0.567143, atol=1e-6)
