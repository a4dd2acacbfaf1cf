"""How long a neighbor goes without hearing from the daemon.

The kernel says when data last arrived, so a test that is slow to read is not taken for a daemon that is slow to send.
"""
import socket
import struct
import threading

_LAST_DATA_RECEIVED = struct.Struct("52xI")  # tcpi_last_data_recv, in milliseconds


class Silence:
    def __init__(self, peer):
        self.longest = 0
        self._socket, self._ended = peer.socket, threading.Event()
        self._thread = threading.Thread(target=self._watch)
        self._thread.start()
        peer.lab.cleanup.callback(self._end)

    def missed_no_keepalive(self):
        """With a hold time of 3 s, one is due every second. Having seen none of that wait is no evidence."""
        self._end()
        return 0 < self.longest < 2

    def _end(self):
        self._ended.set()
        self._thread.join()

    def _watch(self):
        while not self._ended.wait(0.05):
            info = self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECEIVED.size)
            self.longest = max(self.longest, _LAST_DATA_RECEIVED.unpack(info)[0] / 1000)
