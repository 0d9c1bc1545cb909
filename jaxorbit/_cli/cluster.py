"""Join the other processes of a run over several hosts."""

import argparse
import re
import socket

from jaxorbit._errors import InputError

_BY_HAND = "--coordinator, --processes and --process-id"
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<name>[\w.-]+)):(?P<port>\d{1,5})", re.ASCII)
_PORTS = range(1, 1 << 16)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "several hosts", "The processes do not authenticate each other: use a network that you trust."
    ).add_argument
    add("--distributed", action="store_true", help="under Slurm's srun or Open MPI 4; listens on every interface")
    add("--coordinator", metavar="HOST:PORT", help="or by hand: where process 0 listens")
    add("--processes", type=int, metavar="N", help="with --coordinator: how many there are")
    add("--process-id", type=int, metavar="K", help="with --coordinator: this one, from 0")


def check(args: argparse.Namespace) -> None:
    """Refuse an address that cannot work. JAX would abort the process, or wait five minutes first."""
    by_hand = (args.coordinator, args.processes, args.process_id)
    if all(x is None for x in by_hand):
        return
    if None in by_hand or not 0 <= args.process_id < args.processes:
        raise InputError(f"{_BY_HAND} go together, with 0 ≤ id < processes")
    match = _ADDRESS.fullmatch(args.coordinator)
    if not match or int(match["port"]) not in _PORTS:
        raise InputError(
            f"--coordinator {args.coordinator!r} is not HOST:PORT with a port from 1 to {_PORTS[-1]}, "
            "such as node1:12345 or [::1]:12345"
        )
    host = match["ipv6"] or match["name"]
    try:
        addresses = socket.getaddrinfo(host, int(match["port"]), type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"--coordinator: there is no host {host!r}; give an address of process 0") from None
    if args.process_id == 0:
        obstacles = [_obstacle(family, address) for family, *_, address in addresses]
        if all(obstacles):
            raise InputError(
                f"--coordinator: process 0 cannot listen on {args.coordinator} ({obstacles[0]}); "
                "give an address of this host, and a free port"
            )


def _obstacle(family: socket.AddressFamily, address: tuple) -> str | None:
    """Why this host cannot listen there, if it cannot."""
    try:
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # a run that has just ended does not count
            probe.bind(address)
    except OSError as error:
        return error.strerror or str(error)
    return None


def join(args: argparse.Namespace) -> None:
    import jax

    if args.coordinator is not None:
        # The coordinator listens on that address alone, and not on every interface.
        jax.distributed.initialize(
            args.coordinator, args.processes, args.process_id, coordinator_bind_address=args.coordinator
        )
    elif args.distributed:
        try:
            jax.distributed.initialize()
        except (ValueError, IndexError, RuntimeError) as error:  # IndexError: JAX_COORDINATOR_ADDRESS has no port
            raise InputError(
                f"--distributed found no cluster to join (JAX: {error}): start it with srun, or give {_BY_HAND}"
            ) from None
