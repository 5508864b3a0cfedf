"""Calling one compiled function from another by its address.

Passing the function itself would defeat the cache, and would compile the caller again for every callee.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

FLOATS, INTS = types.float64[::1], types.int64[::1]

_addresses: dict[Any, int] = {}


def address_of(function: Any, signature: Any) -> int:
    """Compiles it, or loads it from the cache, on first use. A function has one signature."""
    if (address := _addresses.get(function)) is None:
        compiled = function.get_compile_result(signature)
        address = _addresses[function] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return address


def caller(signature: Any) -> Any:
    """Gives `call(address, arguments)` for compiled code. The arguments must have exactly the signature's types."""

    @intrinsic  # type: ignore[untyped-decorator]  # numba is untyped
    def call(_typing: Any, address: Any, arguments: Any) -> Any:
        if tuple(arguments) != signature.args:
            return None

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            convention, result, kinds = context.call_conv, signature.return_type, signature.args
            function = builder.inttoptr(values[0], convention.get_function_type(result, kinds).as_pointer())
            given = cgutils.unpack_tuple(builder, values[1])
            status, value = convention.call_function(builder, function, result, kinds, given)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return value

        return signature.return_type(address, arguments), generate

    return call
