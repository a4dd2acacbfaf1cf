"""A program on a pseudo-terminal, as a person would run it."""
import fcntl
import os
import pty
import select
import signal
import struct
import subprocess
import termios


class Terminal:
    def __init__(self, lab, *command, **environment):
        """A variable of None is unset."""
        self._screen, inner = pty.openpty()
        lab.cleanup.callback(os.close, self._screen)
        fcntl.ioctl(inner, termios.TIOCSWINSZ, struct.pack("4H", 24, 200, 0, 0))
        usual = {"PATH": os.environ["PATH"], "HOME": str(lab.folder), "TERM": "xterm", "LANG": "C.UTF-8"}
        self.process = subprocess.Popen(
            ["setsid", "--ctty", *map(str, command)], stdin=inner, stdout=inner, stderr=inner, cwd=lab.folder,
            env={name: value for name, value in (usual | environment).items() if value is not None})
        os.close(inner)
        lab.cleanup.callback(self._end)
        self.text = ""

    def _end(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def type(self, keys):
        os.write(self._screen, keys.encode())

    def _read(self):
        """False once no program has the terminal."""
        assert select.select([self._screen], [], [], 30)[0], self.text
        try:
            self.text += os.read(self._screen, 1 << 16).decode(errors="replace").replace("\r", "")
        except OSError:
            return False
        return True

    def has_shown(self, text):
        if select.select([self._screen], [], [], 0.1)[0]:
            self._read()
        return text in self.text

    def wait_for(self, text):
        """Returns what was shown up to it, and forgets that."""
        while text not in self.text:
            assert self._read(), self.text
        before, _, self.text = self.text.partition(text)
        return before

    def finish(self, status=0):
        while self._read():
            pass
        assert self.process.wait(30) == status, self.text
        return self.text
