"""Limit what a file may make this process allocate.

A few bytes can declare billions of nodes, or unpack to terabytes. Such a file gets a message, and does not exhaust the
memory.
"""

from gpu_nmmv.errors import InputError
from gpu_nmmv.machine import format_bytes, free_memory

MAX_BYTES = 8 * 10**9
"""The largest size of a file, packed or not."""

ALWAYS_ALLOWED_BYTES = 2 * 10**8
"""A packed file may grow to this size by any ratio."""

MAX_GROWTH = 200
"""The ratio by which a packed file may grow beyond `ALWAYS_ALLOWED_BYTES`."""

MAX_PACKING_DEPTH = 4
"""The most layers of packing around a file. A .tar.gz has two."""

MAX_NESTING = 100
"""The deepest nesting of brackets or elements in GML, DOT and XML."""

MAX_NODES = 10**8
"""The largest number of nodes that a file may declare."""

_BYTES_PER_NODE = 200
"""The free memory that is required for each declared node."""


def allowed_bytes(file_bytes: int) -> int:
    """Return the size to which a file of `file_bytes` may grow. It never exceeds a quarter of the free memory."""
    return min(MAX_BYTES, max(ALWAYS_ALLOWED_BYTES, MAX_GROWTH * file_bytes), free_memory() // 4)


def too_large_error(byte_limit: int) -> InputError:
    """Return the error for a file that grows beyond its `allowed_bytes`."""
    return InputError(f"it unpacks to more than {format_bytes(byte_limit)}, the limit for a file of its size")


def check_packing_depth(depth: int) -> None:
    """Refuse a file that lies inside too many layers of packing."""
    if depth > MAX_PACKING_DEPTH:
        raise InputError(f"it is packed more than {MAX_PACKING_DEPTH} layers deep")


def check_node_count(count: int) -> int:
    """Return a declared number of nodes, or refuse it. Call this before anything is allocated for the nodes."""
    limit = min(MAX_NODES, free_memory() // _BYTES_PER_NODE)
    if not 0 <= count <= limit:
        raise InputError(f"it declares {count:,} nodes, and the limit here is {limit:,}")
    return count
