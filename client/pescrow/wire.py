"""What both ends of a connection agree on: sizes, addresses, and how errors travel."""

import ipaddress
import re
import time
from collections.abc import Iterator

from grpc import StatusCode

from pescrow import errors
from pescrow.text import quoted
from pescrow.v1.service_pb2 import Part

CHUNK_BYTES = 1024**2
FRESH_SECONDS = 300  # how far a request's time may be from the service's
HOST = r"[A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\]"
CONNECT_MS = 5000  # how long each end gives a new connection to finish its handshakes
PING_MS = 10_000  # a client asks this often whether the service is still there
# A ping waits behind all the data that is on its way, which is at most a window and one message. Left to
# itself gRPC opens a window of 4 MiB, and a slow link then passes for a dead one. With this window, a ping
# behind the longest log entry gets through a link of 0.25 Mbit/s in 55 s, and one behind a part in 25 s.
PING_TIMEOUT_MS = 60_000
WINDOW_BYTES = 512 * 1024
PART_BYTES = 256 * 1024  # of an upload or a download, in one message
ERROR_KEY = "pescrow-error"
STATUSES: dict[type[errors.PescrowError], StatusCode] = {
    errors.InvalidRequest: StatusCode.INVALID_ARGUMENT,
    errors.PlanError: StatusCode.INVALID_ARGUMENT,
    errors.DataError: StatusCode.INVALID_ARGUMENT,
    errors.DepositRefused: StatusCode.INVALID_ARGUMENT,
    errors.IllegalSelection: StatusCode.INVALID_ARGUMENT,
    errors.StaleSelection: StatusCode.ABORTED,
    errors.LimitExceeded: StatusCode.RESOURCE_EXHAUSTED,
    errors.RateLimited: StatusCode.RESOURCE_EXHAUSTED,
    errors.StorageFull: StatusCode.RESOURCE_EXHAUSTED,
    errors.Unauthenticated: StatusCode.UNAUTHENTICATED,
    errors.NotAllowed: StatusCode.PERMISSION_DENIED,
    errors.SightNotRecorded: StatusCode.FAILED_PRECONDITION,
    errors.WrongPhase: StatusCode.FAILED_PRECONDITION,
    errors.NewerFormat: StatusCode.UNIMPLEMENTED,
    errors.HistoryError: StatusCode.DATA_LOSS,
    errors.RolledBack: StatusCode.DATA_LOSS,
    errors.ServiceUnavailable: StatusCode.UNAVAILABLE,
    errors.ServiceFault: StatusCode.INTERNAL,
}


def link_options() -> list[tuple[str, int]]:
    """The gRPC options with which both ends tell a slow link from a dead one."""
    return [
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", WINDOW_BYTES),
        ("grpc.http2.ping_timeout_ms", PING_TIMEOUT_MS),
        ("grpc.http2.max_pings_without_data", 0),
    ]


def in_parts(data: bytes) -> Iterator[Part]:
    """Bulk data, as the messages that carry it."""
    return (Part(data=data[at : at + PART_BYTES]) for at in range(0, len(data), PART_BYTES))


def now() -> int:
    """Microseconds since 1970."""
    return time.time_ns() // 1000


def split_address(address: str) -> tuple[str, int]:
    match = re.fullmatch(rf"({HOST}):([0-9]{{1,5}})", address)
    if match is None or int(match[2]) > 65535:
        raise errors.SetupError(f"The address {quoted(address)} is not HOST:PORT, such as 127.0.0.1:7878.")
    return match[1], int(match[2])


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def require_private(host: str, *, protected: bool) -> None:
    """Refuse to listen in plaintext where another machine could hear."""
    if not (protected or is_loopback(host)):
        raise errors.SetupError(
            f"{quoted(host)} is not a loopback address, and the connection would not be encrypted. Set up "
            "TLS, or pass --behind-proxy if a proxy ends it."
        )
