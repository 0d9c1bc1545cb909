"""Messages between the processes of a survey on several hosts."""

import jax
import numpy as np


def from_every_process(message: bytes) -> list[bytes]:
    """In the order of the processes. All of them must call it."""
    if jax.process_count() == 1:
        return [message]
    from jax.experimental.multihost_utils import process_allgather

    sizes = np.ravel(process_allgather(np.int32(len(message))))
    room = 1 << int(sizes.max()).bit_length()  # few sizes, since each is compiled
    contents = np.asarray(process_allgather(np.frombuffer(message.ljust(room), np.uint8)))
    return [content[:size].tobytes() for content, size in zip(contents, sizes, strict=True)]
