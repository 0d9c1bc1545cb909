"""Work shared out over devices, and messages between the processes of a run on several hosts."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxorbit._numerics.stages import stage

_AXIS = "items"
WHOLE, SPLIT = PartitionSpec(), PartitionSpec(_AXIS)  # on every device; or a part of the first axis on each


def mesh_of(devices: Sequence[Any]) -> Mesh:
    return Mesh(np.array(devices), (_AXIS,))


def placed(tree: Any, mesh: Mesh, spec: PartitionSpec) -> Any:
    """Every process must pass the same arrays."""

    def one(x: np.ndarray) -> jax.Array:
        return jax.make_array_from_callback(x.shape, NamedSharding(mesh, spec), lambda where: x[where])

    return jax.tree.map(lambda x: one(np.asarray(x)), tree)


def _sharded(
    function: Callable[..., Any], static: tuple[Any, ...], mesh: Mesh, shared: tuple[Any, ...], own: Any
) -> Any:
    """`function(*static, *shared, own)`, where each device gets `shared` whole, and its own part of `own`."""
    specs = (WHOLE,) * len(shared) + (SPLIT,)
    mapped = jax.shard_map(partial(function, *static), mesh=mesh, in_specs=specs, out_specs=SPLIT, check_vma=False)
    return mapped(*shared, own)


sharded = stage("function", "static", "mesh")(_sharded)
sharded_scan = stage("function", "static", "mesh", kind="scan")(_sharded)


def from_every_process(message: bytes) -> list[bytes]:
    """In the order of the processes. All of them must call it."""
    if jax.process_count() == 1:
        return [message]
    from jax.experimental.multihost_utils import process_allgather

    sizes = np.ravel(process_allgather(np.int32(len(message))))
    room = 1 << int(sizes.max()).bit_length()  # few sizes, since each is compiled
    contents = np.asarray(process_allgather(np.frombuffer(message.ljust(room), np.uint8)))
    return [content[:size].tobytes() for content, size in zip(contents, sizes, strict=True)]
