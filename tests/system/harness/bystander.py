"""A session with a hold time of 3 s that is to stay up, however busy the test itself is.

A thread sends its keepalives. The kernel says when data last arrived, so a test that is slow to read is not taken for a
daemon that is slow to send.
"""
import contextlib
import socket
import struct
import threading

from . import bgp

_LAST_DATA_RECEIVED = struct.Struct("52xI")  # tcpi_last_data_recv, in milliseconds


class Bystander:
    """The peer must send no long message, which a keepalive might split."""

    def __init__(self, peer):
        self.longest_silence = 0
        self._socket, self._ended = peer.socket, threading.Event()
        thread = threading.Thread(target=self._stand_by)
        thread.start()
        peer.lab.cleanup.callback(thread.join)
        peer.lab.cleanup.callback(self._ended.set)

    def missed_no_keepalive(self):
        """One is due every second. Having seen none of that wait is no evidence."""
        return 0 < self.longest_silence < 2

    def _stand_by(self):
        while not self._ended.wait(0.1):
            info = self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECEIVED.size)
            self.longest_silence = max(self.longest_silence, _LAST_DATA_RECEIVED.unpack(info)[0] / 1000)
            with contextlib.suppress(ConnectionError):
                self._socket.sendall(bgp.message(bgp.KEEPALIVE))
