"""The whole NLP for CasADi's solvers, from one segment's compiled derivatives.

Left to itself CasADi either unrolls every segment, which takes minutes to compile, or differentiates through a
loop, which is slow to run. Here each segment's Jacobian and Hessian is one compiled call.
"""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from etmpc.shared.model.model import Expression

from .compiling import compile_library

Indices = NDArray[np.int_]


class Block:
    """A cost and equality constraints in a few variables, compiled with their derivatives."""

    def __init__(self, variables: Expression, parameters: Expression, cost: Expression, rows: Expression) -> None:
        scale, prices = ca.SX.sym("scale"), ca.SX.sym("prices", rows.numel())
        hessian, gradient = ca.hessian(scale * cost + ca.dot(prices, rows), variables)
        jacobian = ca.jacobian(rows, variables)
        self.size, self.rows = variables.numel(), rows.numel()
        self.sparsity = {"jacobian": jacobian.sparsity(), "hessian": hessian.sparsity()}
        plain = [variables, parameters]
        traced = {
            "cost": (plain, [cost]),
            "rows": (plain, [rows]),
            "gradient": (plain, [cost, ca.gradient(cost, variables)]),
            "jacobian": (plain, [rows, _nonzeros(jacobian)]),
            "hessian": ([*plain, scale, prices], [gradient, _nonzeros(hessian)]),
        }
        with tempfile.TemporaryDirectory() as folder:
            for name, (arguments, results) in traced.items():
                generator = ca.CodeGenerator(f"block_{name}")
                generator.add(ca.Function(name, arguments, list(map(ca.densify, results)), {"cse": True}))
                generator.generate(f"{folder}/")
            library = compile_library(sorted(Path(folder).glob("*.c")))
        self.functions = {name: ca.external(name, str(library)) for name in traced}


def _nonzeros(matrix: Expression) -> Expression:
    return ca.vertcat(ca.SX(0, 1), *matrix.nonzeros())


@dataclass(frozen=True)
class Nlp:
    problem: dict[str, Any]
    functions: dict[str, ca.Function]
    """Under the names that the chosen solver asks for."""


def assemble(segment: Block, ending: Block, stride: int, segments: int, width: int, solver: str) -> Nlp:
    """Segment k's variables start at k * stride, and the ending's follow. Each node has `width` parameters."""
    size, count = stride * segments + ending.size, segment.rows * segments + ending.rows
    x, p = ca.MX.sym("x", size), ca.MX.sym("p", width * (segments + 1))
    scale, prices = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", count)
    groups = [(segment, np.arange(segments)[:, None]), (ending, np.array([[segments]]))]
    columns = [nodes * stride + np.arange(block.size) for block, nodes in groups]
    rows = [nodes * segment.rows + np.arange(block.rows) for block, nodes in groups]

    def evaluate(name: str) -> list[Expression]:
        results = []
        for (block, nodes), column, row in zip(groups, columns, rows, strict=True):
            arguments = [_gather(x, column), _gather(p, nodes * width + np.arange(width))]
            arguments += [scale, _gather(prices, row)] if name == "hessian" else []
            results.append(block.functions[name].map(len(nodes)).call(arguments))
        return [ca.vertcat(*map(ca.vec, parts)) for parts in zip(*results, strict=True)]

    def vector(values: Expression) -> Expression:
        where = np.concatenate([column.ravel() for column in columns])
        return _scatter(values, where, np.zeros_like(where), (size, 1))

    def matrix(name: str, values: Expression, down: list[Indices], height: int) -> Expression:
        patterns = [block.sparsity[name].get_triplet() for block, _ in groups]
        i, j = (
            np.concatenate([where[:, pattern[axis]].ravel() for where, pattern in zip(side, patterns, strict=True)])
            for axis, side in enumerate((down, columns))
        )
        return _scatter(values, i, j, (height, size))

    f, g = ca.sum1(evaluate("cost")[0]), evaluate("rows")[0]
    (costs, gradient), (values, jacobian), (slope, hessian) = map(evaluate, ("gradient", "jacobian", "hessian"))
    hessian, ipopt = matrix("hessian", hessian, columns, size), solver == "ipopt"
    signatures = {
        "nlp_f": ([x, p], [f]),
        "nlp_g": ([x, p], [g]),
        "nlp_grad": ([x, p, scale, prices], [f, g, ca.MX(*x.shape), ca.MX(*p.shape)]),  # read for f and g alone
        "nlp_grad_f": ([x, p], [ca.sum1(costs)] * ipopt + [vector(gradient)]),
        "nlp_jac_g": ([x, p], [values, matrix("jacobian", jacobian, rows, count)]),
        "nlp_hess_l": ([x, p, scale, prices], [ca.triu(hessian)] if ipopt else [vector(slope), hessian]),
    }
    functions = {name: ca.Function(name, *signature) for name, signature in signatures.items()}
    return Nlp({"x": x, "p": p, "f": f, "g": g}, functions)


def _gather(vector: Expression, indices: Indices) -> Expression:
    """A column for each row of indices."""
    return ca.reshape(vector[indices.ravel().tolist()], indices.shape[1], len(indices))


def _scatter(values: Expression, i: Indices, j: Indices, shape: tuple[int, int]) -> Expression:
    """The sparse matrix with these entries; those that share a place are added."""
    places, place = np.unique(j * shape[0] + i, return_inverse=True)
    sparsity = ca.Sparsity.triplet(*shape, (places % shape[0]).tolist(), (places // shape[0]).tolist())
    adder = ca.DM(ca.Sparsity.triplet(len(places), len(i), place.tolist(), list(range(len(i)))), 1.0)
    return ca.sparsity_cast(ca.densify(adder @ values), sparsity)
