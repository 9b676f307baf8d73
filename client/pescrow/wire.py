"""What both ends of a connection agree on: sizes, addresses, and how errors travel."""

import ipaddress
import time

from grpc import StatusCode

from pescrow import errors
from pescrow.text import quoted

CHUNK_BYTES = 1024**2
ERROR_KEY = "pescrow-error"
STATUSES: dict[type[errors.PescrowError], StatusCode] = {
    errors.InvalidRequest: StatusCode.INVALID_ARGUMENT,
    errors.PlanError: StatusCode.INVALID_ARGUMENT,
    errors.DataError: StatusCode.INVALID_ARGUMENT,
    errors.DepositRefused: StatusCode.INVALID_ARGUMENT,
    errors.IllegalSelection: StatusCode.INVALID_ARGUMENT,
    errors.StaleSelection: StatusCode.ABORTED,
    errors.LimitExceeded: StatusCode.RESOURCE_EXHAUSTED,
    errors.Unauthenticated: StatusCode.UNAUTHENTICATED,
    errors.NotAllowed: StatusCode.PERMISSION_DENIED,
    errors.SightNotRecorded: StatusCode.FAILED_PRECONDITION,
    errors.WrongPhase: StatusCode.FAILED_PRECONDITION,
    errors.NewerFormat: StatusCode.UNIMPLEMENTED,
    errors.HistoryError: StatusCode.DATA_LOSS,
    errors.ServiceUnavailable: StatusCode.UNAVAILABLE,
    errors.ServiceFault: StatusCode.INTERNAL,
}


def now() -> int:
    """Microseconds since 1970."""
    return time.time_ns() // 1000


def loopback(address: str) -> tuple[str, int]:
    """The host and port of `address`, which must be on this machine: the connection is plaintext."""
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and int(port) < 65536):
        raise errors.SetupError(f"The address {quoted(address)} is not HOST:PORT, such as 127.0.0.1:7878.")
    try:
        local = host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        local = False
    if not local:
        raise errors.SetupError(
            f"{quoted(host)} is not a loopback address, and the connection is not encrypted. "
            "Use 127.0.0.1, with an SSH tunnel between machines."
        )
    return host, int(port)
