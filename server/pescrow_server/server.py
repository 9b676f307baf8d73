"""The service over gRPC. Only the text of an error that pescrow raised on purpose reaches a client."""

import logging
import threading
import traceback
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import grpc

from pescrow.errors import InvalidRequest, LimitExceeded, ServiceFault, SetupError
from pescrow.limits import LIMITS, Limits
from pescrow.v1.log_pb2 import Signed
from pescrow.v1.service_pb2 import Answer, Page, Part, Summary
from pescrow.v1.service_pb2_grpc import add_EscrowServicer_to_server
from pescrow.wire import ERROR_KEY, STATUSES, loopback
from pescrow_server.home import open_home
from pescrow_server.service import Service

logger = logging.getLogger(__name__)

# An open stream holds a thread, so followers get a share of the pool that they cannot exceed.
FOLLOWERS, WORKERS = 256, 64


@contextmanager
def _guarded(context: grpc.ServicerContext) -> Iterator[None]:
    try:
        yield
    except grpc.RpcError:
        raise  # the client has gone
    except Exception as caught:
        error = caught
        if type(error) not in STATUSES:
            # The exception's own text could quote a value, so only its type and place are logged.
            logger.error("%s\n%s", type(error).__name__, "".join(traceback.format_tb(error.__traceback__)))
            error = ServiceFault("The service met an internal error. Tell its operator.")
        status = next(status for kind, status in STATUSES.items() if kind is type(error))
        context.set_trailing_metadata(((ERROR_KEY, type(error).__name__),))
        context.abort(status, str(error).encode()[:2000].decode(errors="ignore"))


class _Servicer:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._followers = threading.Semaphore(FOLLOWERS)

    def Submit(self, request: Signed, context: grpc.ServicerContext) -> Answer:  # noqa: N802
        with _guarded(context):
            return self._service.submit(request)

    def Upload(self, parts: Iterator[Part], context: grpc.ServicerContext) -> Answer:  # noqa: N802
        with _guarded(context):
            if (first := next(parts, None)) is None:
                raise InvalidRequest("An upload must start with its command.")
            return self._service.submit(first.command, (part.data for part in chain([first], parts)))

    def ReadLog(self, request: Signed, context: grpc.ServicerContext) -> Iterator[Page]:  # noqa: N802
        with _guarded(context):
            yield from self._service.read_log(request)

    def Follow(self, request: Signed, context: grpc.ServicerContext) -> Iterator[Page]:  # noqa: N802
        with _guarded(context):
            if not self._followers.acquire(blocking=False):
                raise LimitExceeded(f"The service is at its limit of {FOLLOWERS} followers. Try again later.")
            try:
                yield from self._service.follow(request, context.is_active)
            finally:
                self._followers.release()

    def Fetch(self, request: Signed, context: grpc.ServicerContext) -> Iterator[Part]:  # noqa: N802
        with _guarded(context):
            yield from self._service.fetch(request)

    def ListStudies(self, request: Signed, context: grpc.ServicerContext) -> Iterator[Summary]:  # noqa: N802
        with _guarded(context):
            yield from self._service.list_studies(request)


@contextmanager
def serving(folder: Path, listen: str = "127.0.0.1:0", limits: Limits = LIMITS) -> Iterator[str]:
    """Serve the service in `folder` until the block ends. Yields its address; port 0 picks a free one."""
    host, _ = loopback(listen)
    home = open_home(folder)
    pool = ThreadPoolExecutor(FOLLOWERS + WORKERS, thread_name_prefix="pescrow")
    server = grpc.server(pool, options=[("grpc.so_reuseport", 0)])
    add_EscrowServicer_to_server(_Servicer(Service(home, limits)), server)  # type: ignore[no-untyped-call]
    try:
        try:
            port = server.add_insecure_port(listen)
        except RuntimeError:
            raise SetupError(
                f"Cannot listen on {listen}: the port is taken or barred. Choose another."
            ) from None
        server.start()
        yield f"{host}:{port}"
    finally:
        server.stop(grace=1).wait()
        pool.shutdown()
        home.store.close()
