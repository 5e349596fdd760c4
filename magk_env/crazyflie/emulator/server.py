"""An `Emulator` in real time, behind a port of 127.0.0.1 for cflib's UDP driver."""

import socket
import threading
import time
from contextlib import suppress
from typing import Any

from magk_env.crazyflie.emulator.protocol import Emulator

_POLL = 0.01  # s


class Server:
    def __init__(self, emulator: Emulator) -> None:
        self._emulator, self._socket = emulator, _listen(0)
        self._port = self._socket.getsockname()[1]
        self.uri = f"udp://127.0.0.1:{self._port}"
        self._running = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._running = False
        self._thread.join()

    def _serve(self) -> None:
        emulator, refusing = self._emulator, False
        peer: Any = None
        while self._running:
            if not emulator.link.is_open():
                # This refuses everyone else. Closed, its port might go to another emulator.
                self._socket.connect(self._socket.getsockname())
                refusing = True
                time.sleep(_POLL)
                emulator.exchange(time.monotonic(), None)
                continue
            if refusing:
                self._socket.close()
                self._socket, refusing = _listen(self._port), False
            packet = None
            with suppress(TimeoutError, ConnectionError):
                packet, peer = self._socket.recvfrom(64)
            for reply in emulator.exchange(time.monotonic(), packet):
                with suppress(ConnectionError):
                    self._socket.sendto(reply, peer)
        self._socket.close()


def _listen(port: int) -> socket.socket:
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.bind(("127.0.0.1", port))
    link.settimeout(_POLL)
    return link
