"""A small PyTensor graph as a Python function of plain floats, which needs no compiler.

On arrays of a few numbers, arithmetic on floats is several times quicker than a call to NumPy or
to PyTensor's C code. So the graph is run once on an example, and each operation writes a line of
source for each of its numbers. Whatever does not depend on the arguments is worked out then.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.graph import Constant, FunctionGraph
from pytensor.tensor.elemwise import CAReduce, Elemwise

from bayestars.support.arrays import Array

_JOINED = {"Add": " + ", "Mul": " * ", "AND": " & ", "OR": " | "}
_FORMULAS = {
    "Sub": "{0} - {1}",
    "TrueDiv": "{0} / {1}",
    "Neg": "-{0}",
    "Sqr": "{0} * {0}",
    "Pow": "pow({0}, {1})",
    "Abs": "abs({0})",
    "Exp": "exp({0})",
    "Expm1": "expm1({0})",
    "Log": "log({0})",
    "Log1p": "log1p({0})",
    "Sqrt": "sqrt({0})",
    "Sigmoid": "1 / (1 + exp(-{0}))",
    "Softplus": "log1p(exp({0})) if {0} < 0 else {0} + log1p(exp(-{0}))",
    **dict.fromkeys(("Maximum", "ScalarMaximum"), "{0} if {0} > {1} else {1}"),
    **dict.fromkeys(("Minimum", "ScalarMinimum"), "{0} if {0} < {1} else {1}"),
    "Clip": "{1} if {0} < {1} else {2} if {0} > {2} else {0}",
    "Switch": "{1} if {0} else {2}",
    "LT": "{0} < {1}",
    "LE": "{0} <= {1}",
    "GT": "{0} > {1}",
    "GE": "{0} >= {1}",
    "EQ": "{0} == {1}",
    "NEQ": "{0} != {1}",
}
_FUNCTIONS = ("pow", "exp", "expm1", "log", "log1p", "sqrt", "inf", "nan")
# Operations that only move numbers about, and which of their inputs hold those numbers.
_MOVING = {
    **dict.fromkeys(
        ("DimShuffle", "Reshape", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"), slice(1)
    ),
    **dict.fromkeys(("Alloc", "Split", "SpecifyShape"), slice(1)),
    "MakeVector": slice(None),
}
_CHECKS = ("Assert", "CheckAndRaise", "CheckParameterValue")


def unrolled(graph: FunctionGraph, examples: Mapping[Any, Any]) -> Callable[..., list[list[float]]]:
    """The graph as a function from lists of floats to such lists, one for each example and output.

    Shared variables keep their present values. Where NumPy would give NaN or overflow, the function
    raises `ValueError` or `ArithmeticError`.
    """
    writer = _Writer()
    arguments = [
        writer.argument(variable, np.asarray(example, float))
        for variable, example in examples.items()
    ]
    for node in graph.toposort():
        writer.run(node)
    return writer.function(arguments, [writer.terms_of(one).ravel() for one in graph.outputs])


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, inputs, cells)
    return [value for (value,) in cells]


def _literal(value: Any) -> str:
    return f"({value!r})"


def _is_literal(term: str) -> bool:
    return term[0] == "("


class _Writer:
    """A term is the source of one number: the name of a local, or a literal in brackets."""

    def __init__(self) -> None:
        self.examples: dict[Any, Any] = {}
        self.terms: dict[Any, Array] = {}  # of the variables that depend on the arguments
        self.lines: dict[str, tuple[list[str], Sequence[str]]] = {}  # what each gives and needs
        self.scope: dict[str, Any] = {name: getattr(math, name) for name in _FUNCTIONS}
        self.locals = 0

    def argument(self, variable: Any, example: Array) -> list[str]:
        self.examples[variable] = example
        self.terms[variable] = np.array(self._names(example.size), object).reshape(example.shape)
        return list(self.terms[variable].flat)

    def example_of(self, variable: Any) -> Any:
        if variable in self.examples:
            return self.examples[variable]
        return variable.data if isinstance(variable, Constant) else variable.get_value(borrow=True)

    def terms_of(self, variable: Any) -> Array:
        if variable in self.terms:
            return self.terms[variable]
        value = np.asarray(self.example_of(variable))
        return np.array(list(map(_literal, value.ravel().tolist())), object).reshape(value.shape)

    def run(self, node: Any) -> None:
        inputs = [self.example_of(one) for one in node.inputs]
        results = _perform(node, inputs)
        self.examples.update(zip(node.outputs, results, strict=True))
        if type(node.op).__name__ in ("Shape", "Shape_i"):
            return
        if any(one in self.terms for one in node.inputs):
            found = self._written_out(node, inputs) or self._called(node, inputs, results)
            for variable, terms in zip(node.outputs, found, strict=True):
                terms = np.asarray(terms, object).reshape(np.shape(self.examples[variable]))
                if not all(map(_is_literal, terms.flat)):
                    self.terms[variable] = terms

    def _names(self, count: int) -> list[str]:
        self.locals += count
        return [f"v{k}" for k in range(self.locals - count, self.locals)]

    def _line(self, source: str, needs: Sequence[str]) -> str:
        if source not in self.lines:
            self.lines[source] = self._names(1), needs
        return self.lines[source][0][0]

    def _held(self, value: Any) -> str:
        self.scope[name := f"held{len(self.scope)}"] = value
        return name

    def _scalar(self, name: str, *terms: str) -> str:
        if name == "Mul" and not {"(0.0)", "(-0.0)", "(0)", "(False)"}.isdisjoint(terms):
            return "(0.0)"
        if name in _JOINED:
            idle = {"Add": ("(0.0)", "(-0.0)", "(0)"), "Mul": ("(1.0)", "(1)")}.get(name, ())
            kept = [term for term in terms if term not in idle] or list(terms[:1])
            source = _JOINED[name].join(kept)
            if len(kept) == 1:
                return source
        elif name == "Switch" and (_is_literal(terms[0]) or terms[1] == terms[2]):
            return terms[2] if terms[0] in ("(False)", "(0)", "(0.0)") else terms[1]
        else:
            source = _FORMULAS.get(name, name + "({0})").format(*terms)
        return self._line(source, terms)

    def _written_out(self, node: Any, inputs: list[Any]) -> list[Any] | None:
        """The terms of the node's outputs, if it is of a kind that can be written as formulas."""
        op, kind = node.op, type(node.op).__name__
        name = type(getattr(op, "scalar_op", None)).__name__
        if kind in _CHECKS or kind in ("ScalarFromTensor", "TensorFromScalar", "DisconnectedGrad"):
            return [self.terms_of(node.inputs[0])]
        if isinstance(op, Elemwise):
            terms = np.broadcast_arrays(*map(self.terms_of, node.inputs))
            if name == "Cast":
                name = {"f": "Second", "b": "bool"}.get(node.outputs[0].dtype[0], "int")
            if name in ("Second", "Identity"):
                return [terms[-1]]
            if name in _FORMULAS or name in _JOINED or name in ("bool", "int"):
                each = zip(*(one.flat for one in terms), strict=True)
                return [[self._scalar(name, *numbers) for numbers in each]]
        elif isinstance(op, CAReduce) and name in _JOINED:
            rows = self.terms_of(node.inputs[0])
            axes = range(rows.ndim) if op.axis is None else op.axis
            rows = np.moveaxis(rows, axes, range(-len(axes), 0))
            rows = rows.reshape(np.size(self.examples[node.outputs[0]]), -1)
            return [[self._scalar(name, *row) for row in rows]]
        elif kind == "Join":
            first = len(node.inputs) - sum(one.ndim > 0 for one in node.inputs)
            return self._moved(node, inputs, slice(first, None))
        elif kind in _MOVING:
            return self._moved(node, inputs, _MOVING[kind])
        return None

    def _moved(self, node: Any, inputs: list[Any], moving: slice) -> list[Any] | None:
        """The operation itself moves the terms, given their numbers in a list."""
        indices = range(len(inputs))[moving]
        if any(one in self.terms for k, one in enumerate(node.inputs) if k not in indices):
            return self._looked_up(node, inputs)
        inputs, listed = list(inputs), list[str]()
        for k in indices:
            terms = self.terms_of(node.inputs[k])
            inputs[k] = len(listed) + np.arange(terms.size).reshape(terms.shape)
            listed += terms.flat
        if node.outputs[0].dtype == "bool" and len(indices) > 1:  # it would cast the numbers
            return [listed] if type(node.op).__name__ == "MakeVector" else None
        return [np.array(listed, object)[np.asarray(one, int)] for one in _perform(node, inputs)]

    def _looked_up(self, node: Any, inputs: list[Any]) -> list[Any] | None:
        """Entries of a fixed vector, at indices that depend on the arguments."""
        table, *indices = node.inputs
        fancy = type(node.op).__name__.startswith("AdvancedSubtensor")
        if not fancy or table in self.terms or table.ndim != 1 or len(indices) != 1:
            return None
        name = self._held(inputs[0].tolist())
        return [[self._line(f"{name}[{k}]", [k]) for k in self.terms[indices[0]].flat]]

    def _called(self, node: Any, inputs: list[Any], results: list[Any]) -> list[Any]:
        """Any other operation is called as it is, on arrays."""
        varying = [k for k, one in enumerate(node.inputs) if one in self.terms]
        forms = [(k, node.inputs[k].dtype, np.shape(inputs[k])) for k in varying]

        def call(*lists: list[float]) -> list[float]:
            for (k, dtype, shape), values in zip(forms, lists, strict=True):
                inputs[k] = np.array(values, dtype).reshape(shape)
            return [number for one in _perform(node, inputs) for number in one.ravel().tolist()]

        given = [list(self.terms[node.inputs[k]].flat) for k in varying]
        found = [self._names(np.size(one)) for one in results]
        names = [name for one in found for name in one]
        source = f"{self._held(call)}({', '.join(map(_listed, given))})"
        self.lines[source + "[0]" * (len(names) == 1)] = names, [t for one in given for t in one]
        return found

    def function(self, arguments: list[list[str]], outputs: list[Array]) -> Any:
        """Of only the lines that the outputs need."""
        needed, body = {term for one in outputs for term in one}, []
        for source, (names, needs) in reversed(self.lines.items()):
            if not needed.isdisjoint(names):
                needed.update(needs)
                body.append(f"{', '.join(names)} = {source}")
        unpacked = f"{_listed(map(_listed, arguments))} = arguments"
        body = [unpacked, *body[::-1], f"return {_listed(map(_listed, outputs))}"]
        exec("\n    ".join(["def function(*arguments):", *body]), self.scope)
        return self.scope["function"]


def _listed(terms: Any) -> str:
    return f"[{', '.join(terms)}]"
