"""Signed calls to a service. A retry sends the very same bytes, which the service applies once."""

import secrets
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import grpc

from pescrow.errors import LimitExceeded, PescrowError, ServiceFault, ServiceUnavailable
from pescrow.record.keys import LogKey, Signer
from pescrow.v1.log_pb2 import Command, Head, Signed
from pescrow.v1.service_pb2 import Answer, Part, Query
from pescrow.v1.service_pb2_grpc import EscrowStub
from pescrow.wire import CHUNK_BYTES, ERROR_KEY, STATUSES, loopback, now

_T = TypeVar("_T")
_ERRORS = {kind.__name__: kind for kind in STATUSES}
_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
]
_STEP_SECONDS, _BULK_SECONDS = 300, 3600


class Transport:
    def __init__(self, address: str, identity: Signer, log_key: LogKey, patience: float) -> None:
        loopback(address)
        self.address, self.identity, self.log_key, self.patience = address, identity, log_key, patience
        self.channel = grpc.insecure_channel(address, _OPTIONS)
        self._stub: Any = EscrowStub(self.channel)  # type: ignore[no-untyped-call]

    def sign(self, command: Command) -> Signed:
        command.service, command.author = self.log_key.name, self.identity.person.key
        command.time, command.nonce = now(), secrets.token_bytes(16)
        return self.identity.sign("command", command)

    def send(self, signed: Signed, upload: bytes = b"") -> Answer:
        def parts() -> Iterator[Part]:
            yield Part(command=signed)
            for at in range(0, len(upload), CHUNK_BYTES):
                yield Part(data=upload[at : at + CHUNK_BYTES])

        def attempt() -> Answer:
            try:
                if upload:
                    answer: Answer = self._stub.Upload(parts(), timeout=_BULK_SECONDS)
                else:
                    answer = self._stub.Submit(signed, timeout=_STEP_SECONDS)
            except grpc.RpcError as error:
                raise self._translate(error) from None
            return answer

        return self.patiently(attempt)

    def stream(self, method: str, study: str = "", seen: Head | None = None, item: str = "") -> Iterator[Any]:
        """The replies to one signed query, with no retry."""
        query = Query(service=self.log_key.name, study=study, method=method, seen=seen, item=item)
        query.author, query.time = self.identity.person.key, now()
        timeout = None if method == "Follow" else _BULK_SECONDS
        call = getattr(self._stub, method)(self.identity.sign("query", query), timeout=timeout)
        try:
            yield from call
        except grpc.RpcError as error:
            raise self._translate(error) from None
        finally:
            call.cancel()

    def patiently(self, attempt: Callable[[], _T]) -> _T:
        """Repeat `attempt` while the service is out of reach, for up to `patience` seconds."""
        deadline, pause = None, 0.05
        while True:
            try:
                return attempt()
            except ServiceUnavailable:
                deadline = deadline or time.monotonic() + self.patience
                if time.monotonic() + pause > deadline:
                    raise
            time.sleep(pause)
            pause = min(2 * pause, 0.5)

    def _translate(self, error: Any) -> PescrowError:
        if kind := _ERRORS.get(dict(error.trailing_metadata() or ()).get(ERROR_KEY, "")):
            return kind(error.details())
        if error.code().name in ("UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED"):
            return ServiceUnavailable(
                f"The service at {self.address} does not answer. Check the address and that it is running, "
                "then look at the study's log to see what landed."
            )
        if error.code().name == "RESOURCE_EXHAUSTED":
            return LimitExceeded("The message is past the limit of 4 MiB. Send less.")
        return ServiceFault(
            f"{self.address} answered {error.code().name}. Check that it is a pescrow service."
        )
