"""An IRR server that speaks as much of IRRd's query language as bgpq4 uses."""
import contextlib
import socket
import threading

from .lab import v4


class IrrServer:
    def __init__(self, lab, number=43):
        lab.hub.add_addresses(number)
        self.address = v4(number)
        self.sets = {}  # the members of each as-set or route-set
        self.routes = {}  # the prefixes of each AS number
        self.faults = {}  # "refuse", "hang up" or "stall", for each query that contains the key
        self.queries = []
        self._listener = lab.hub.listen(self.address, 43)
        self._listener.settimeout(None)
        threading.Thread(target=self._accept, daemon=True).start()
        lab.cleanup.callback(self.stop)

    def stop(self):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, connection):
        with contextlib.suppress(OSError), connection, connection.makefile() as lines:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for query in map(str.strip, lines):
                self.queries.append(query)
                fault = next((fault for key, fault in self.faults.items() if key in query), None)
                if query == "!q" or fault == "hang up":
                    return
                if fault == "stall":
                    lines.read()
                elif query != "!!":
                    connection.sendall(b"F Internal error\n" if fault else self._answer(query).encode())

    def _expand(self, name):
        return [leaf for member in self.sets.get(name, [])
                for leaf in (self._expand(member) if member in self.sets else [member])]

    def _prefixes(self, members, of_ipv6):
        return [prefix for member in members for prefix in self.routes.get(int(member[2:]), [])
                if (":" in prefix) == of_ipv6]

    def _answer(self, query):
        if query == "!a":
            return "F Missing required set name for A query\n"
        if query == "!s-lc":
            found = ["TEST"]
        elif query.startswith("!a"):
            found = self._prefixes(self._expand(query[3:]), query[2] == "6")
        elif query.startswith("!i"):
            found = self._expand(query[2:-2]) if query.endswith(",1") else self.sets.get(query[2:])
        elif query.startswith(("!g", "!6")):
            found = self._prefixes([query[2:]], query[1] == "6")
        else:
            return "C\n"
        return f"A{len(' '.join(found)) + 1}\n{' '.join(found)}\nC\n" if found else "D\n"
