"""Passing named tuples between compiled functions by address.

Numba passes a tuple of arrays as hundreds of separate arguments. That doubles the time to compile,
and a small star's move spends longer on the copying than on its pixels.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model


class _Address(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Address({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return f"Address{self.target.instance_class.__name__}", ()


@register_model(_Address)
class _AddressModel(models.PrimitiveModel):
    def __init__(self, manager: Any, address: _Address) -> None:
        super().__init__(
            manager, address, manager.lookup(address.target).get_value_type().as_pointer()
        )


def _field_type(address: _Address, name: str) -> Any:
    field = address.target[address.target.fields.index(name)]
    return _Address(field) if isinstance(field, types.BaseNamedTuple) else field


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Address

    def generic_resolve(self, address: _Address, name: str) -> Any:
        return _field_type(address, name) if name in address.target.fields else None


@lower_getattr_generic(_Address)
def _fetch(machine: Any, builder: Any, address: _Address, pointer: Any, name: str) -> Any:
    field = cgutils.gep_inbounds(builder, pointer, 0, address.target.fields.index(name))
    return field if isinstance(_field_type(address, name), _Address) else builder.load(field)


@intrinsic
def _on_stack(context: Any, fields: Any) -> Any:
    def emit(machine: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Address(fields)(fields), emit


by_address: Callable[[Any], Any] = _on_stack
"""A stand-in for a named tuple, with the same attributes, valid until the calling kernel returns.

Read an attribute once before a hot loop: inside one, it would be fetched on every pass.
"""
