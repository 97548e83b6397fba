"""Compiling a PyTensor graph with numba so that the next process finds it in the cache.

PyTensor caches compiled graphs, but its rewrites visit nodes in an order that changes from run
to run, so a large graph seldom matches. Keeping the rewritten graph too makes it match.
"""

import hashlib
import pickle
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import cloudpickle
import pytensor
from pytensor.compile.mode import get_mode
from pytensor.graph import Constant, FunctionGraph
from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache, numba_njit

from bayesrain import __version__
from bayesrain.arrays import Tensor
from bayesrain.inference.interpreter import Function
from bayesrain.io.output import atomic_file


def _fingerprint(graph: FunctionGraph) -> str:
    numbers = {variable: number for number, variable in enumerate(graph.inputs)}
    parts: list[object] = [__version__, pytensor.__version__, [str(v.type) for v in graph.inputs]]
    for node in graph.toposort():
        parts += [str(node.op), [str(output.type) for output in node.outputs]]
        parts += [
            (str(v.type), pickle.dumps(v.data)) if isinstance(v, Constant) else numbers[v]
            for v in node.inputs
        ]
        numbers |= {output: len(numbers) + i for i, output in enumerate(node.outputs)}
    return hashlib.sha256(repr([*parts, [numbers[v] for v in graph.outputs]]).encode()).hexdigest()


def _rewritten(graph: FunctionGraph) -> FunctionGraph:
    # This lies beside numba's own pickles, in the user's cache. Saved fits hold none.
    path = Path(pytensor.config.base_compiledir, "bayesrain", f"{_fingerprint(graph)}.pickle")
    # A file that is absent or damaged, in whatever way, is made again.
    with suppress(Exception):
        return FunctionGraph(*pickle.loads(path.read_bytes()), clone=False)
    get_mode("NUMBA").excluding("inplace").optimizer.rewrite(graph)
    # The graphs of bounded priors hold local functions, which plain pickle refuses.
    content = cloudpickle.dumps((graph.inputs, graph.outputs))
    with atomic_file(path, overwrite=True) as draft:
        draft.write_bytes(content)
    return FunctionGraph(*pickle.loads(content), clone=False)


def compile_graph(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Function:
    """Like `interpret`, several times faster, and free to run in threads.

    The first call takes a minute or more for a graph that the cache has not seen.
    """
    graph = _rewritten(FunctionGraph(list(inputs), list(outputs), clone=True))
    # With fast math, fresh code rounds unlike the same code from the cache, and one seed would
    # give two results. It gains nothing here: the kernels do the heavy arithmetic.
    with pytensor.config.change_flags(numba__fastmath=False):
        function, key = numba_funcify_ensure_cache(graph)
        compiled: Function = numba_njit(
            function.py_func, final_function=True, cache=key is not None, nogil=True
        )
    return compiled
