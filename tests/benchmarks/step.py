"""A durable one-hypothesis step, against the floor: a gRPC call with one signature and one SQLite commit.

Both servers are processes of their own. Their calls alternate in short blocks, so that they meet the same
machine.
"""

import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import grpc
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from pescrow import Client, Identity
from pescrow_server.home import init
from tests.lab import IFWER, simulate
from tests.processes import serve, server


def serve_floor(path):
    key, db = Ed25519PrivateKey.generate(), sqlite3.connect(path, check_same_thread=False)
    db.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE log (body, signature)"
    )

    def step(request, _):
        signature = key.sign(sha256(request).digest())
        with db:
            db.execute("INSERT INTO log VALUES (?, ?)", (request, signature))
        return signature

    handler = grpc.method_handlers_generic_handler(
        "Floor", {"Step": grpc.unary_unary_rpc_method_handler(step)}
    )
    floor = grpc.server(ThreadPoolExecutor(1), [handler])
    port = floor.add_insecure_port("127.0.0.1:0")
    floor.start()
    print(f"127.0.0.1:{port}", flush=True)
    floor.wait_for_termination()


def main(steps):
    custodian, analyst = Identity.generate("custodian-1"), Identity.generate("analyst-1")
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        key = init(folder / "service", [custodian.person])
        with (
            serve(folder / "service") as (_, address),
            server(sys.executable, "-m", "tests.benchmarks.step", "--floor", folder / "floor.db") as (
                _,
                bare,
            ),
            Client(address, custodian, key, receipts=folder / "a") as owner,
            Client(address, analyst, key, receipts=folder / "b") as client,
            grpc.insecure_channel(bare, [("grpc.enable_http_proxy", 0)]) as channel,
        ):
            floor = channel.unary_unary("/Floor/Step")
            calls = {"floor": lambda _: floor(bytes(200))}
            for n in (1000, 1_000_000):
                study = owner.register(IFWER)
                study.invite(analyst.person, "analyst")
                study.deposit(simulate(n=n, seed=n))
                seat = client.study(study.id)
                seat.view()
                calls[n] = seat.unmask
            times = {name: [] for name in calls}
            for block in range(0, steps, 20):
                for name, call in calls.items():
                    for position in range(block, block + 20):
                        start = perf_counter()
                        call(position)
                        times[name].append(1000 * (perf_counter() - start))
    floor, small, large = map(median, times.values())
    print(f"Median of {steps} steps. Floor: {floor:.2f} ms")
    print(f"1,000 hypotheses: {small:.2f} ms, {small / floor:.2f} times the floor (target 2.5)")
    print(f"1,000,000 hypotheses: {large:.2f} ms, {large / small:.2f} times the above (target 1.5)")


if __name__ == "__main__":
    serve_floor(sys.argv[-1]) if "--floor" in sys.argv else main(200 if "--quick" in sys.argv else 900)
