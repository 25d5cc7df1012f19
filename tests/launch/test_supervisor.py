"""A program behaves under the supervisor as it does alone."""

import contextlib
import fcntl
import os
import re
import select
import shlex
import shutil
import signal
import struct
import subprocess
import sys
import termios

import psutil
import pytest

from governor.launch.signals import _signal_set
from tests.launch.supervised import command, events
from tests.processes import wait_until

pytestmark = pytest.mark.slow
PYTHON = (sys.executable, "-S", "-c")
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "log"


def theirs(output):
    return re.sub(rb"governor: .*\n", b"", output)


def test_bytes_input_descriptors_and_status_pass_through(log):
    data = bytes(range(256)) * 8000 + b"\r\nno end"
    script = "cat; echo error >&2; echo extra >&7; exit 7"
    line = shlex.join(command(log, "sh", "-c", script)) + " 7>extra"
    result = subprocess.run(line, shell=True, input=data, capture_output=True)
    assert (result.returncode, result.stdout, theirs(result.stderr)) == (7, data, b"error\n")
    assert (log.parent / "extra").read_text() == "extra\n"


def test_streams_that_share_a_destination_keep_their_order(log):
    script = "for n in $(seq 300); do echo out $n; echo error $n >&2; done; printf end; kill -KILL $$"
    alone, ours = (
        subprocess.run(argv, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        for argv in (["sh", "-c", script], command(log, "sh", "-c", script))
    )
    assert (theirs(ours.stdout), ours.returncode) == (alone.stdout, 128 + signal.SIGKILL)


def test_it_inherits_what_it_would_have(log):
    probe = "grep -E 'Sig(Ign|Blk)' /proc/self/status; ls /proc/$$/fd; echo ${LC_CTYPE-unset} $((LISTEN_PID - $$))"
    show = ("bash", "-c", probe + "; exit 1")

    def shown(argv):
        started = f"sh -c 'LISTEN_PID=$$ exec \"$@\"' - {shlex.join(argv)}"
        line = f"trap '' HUP INT PIPE; unset LANG LC_ALL LC_CTYPE; {started} 2>&- 5</dev/null; true"
        return subprocess.run(line, shell=True, capture_output=True).stdout

    assert b"unset 0" in shown(show)
    assert shown(command(log, *show)) == shown(show)


def test_with_no_probe_that_hears_lines_the_streams_are_its_own(log):
    with open("out", "w") as out:
        subprocess.run(command(log, "readlink", "/proc/self/fd/1", options=["--probe", "none"]), stdout=out, stderr=out)
    assert (log.parent / "out").read_text() == f"{log.parent / 'out'}\n"
    assert len(events(log, "nothing")) == 1


def test_a_slow_reader_holds_it_up_and_one_that_leaves_ends_it(log, spawn):
    runner = spawn(*command(log, "sh", "-c", "echo $$ >&2; exec yes"), **PIPES)
    program = psutil.Process(int(runner.stderr.readline()))
    # By the time that this is said, an unchecked `yes` would have written gigabytes.
    assert b"No frames yet" in runner.stderr.readline()
    assert program.io_counters().write_chars < 2**20
    runner.stdout.close()
    assert (runner.wait(), len(events(log, "nothing"))) == (128 + signal.SIGPIPE, 1)


def test_a_runtime_that_is_slow_to_import_gets_one_line_until_it_ends_with_no_frames(log, spawn, tmp_path):
    (tmp_path / "torch.py").write_text("input(); raise SystemExit")
    runner = spawn(*command(log, sys.executable, "-c", "import torch"), cwd=tmp_path, **PIPES)
    assert b"No frames yet. The program is using PyTorch" in runner.stderr.readline()
    assert not events(log, "nothing")
    assert runner.communicate(b"\n")[1].startswith(b"governor: No frames were found.\n")


def test_a_full_disk_is_reported_and_does_not_end_it(log):
    with open("/dev/full", "w") as full:
        result = subprocess.run(command(log, "head", "-c1000000", "/dev/zero"), stdout=full, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr.count(b"No space left")) == (0, 1)


@pytest.mark.parametrize("script", ["(echo; read _ <&5; echo later) &", "echo; kill -KILL $PPID; read _; echo later"])
def test_output_still_arrives_after_we_have_gone(log, spawn, script):
    runner = spawn(*command(log, "sh", "-c", "exec 5<&0; " + script), **PIPES)
    runner.wait()
    assert runner.communicate(b"\n")[0] == b"\nlater\n"


def test_closing_its_input_is_seen_by_the_writer(log, spawn):
    runner = spawn(*command(log, "sh", "-c", "exec sleep 600 <&-"), **PIPES)
    poll = select.poll()
    poll.register(runner.stdin, 0)
    assert poll.poll(60_000)


def test_a_descriptor_that_our_own_arguments_name_stays_ours(log):
    line = shlex.join(
        command("/dev/fd/7", "sh", "-c", "read _; readlink /proc/$PPID/fd/7", options=["--probe", "none"])
    )
    with subprocess.Popen(f"exec {line} 7>{log}", shell=True, **PIPES) as runner:
        wait_until(lambda: events(log, "nothing"))
        assert runner.communicate(b"\n")[0].decode() == f"{log}\n"


def test_each_signal_arrives_once_whether_sent_to_us_or_to_the_job(log, spawn):
    # Real-time signals queue, so a second copy cannot hide behind the first.
    script = """import signal
wanted = {signal.SIGRTMIN, signal.SIGRTMIN + 1, signal.SIGTERM}
signal.pthread_sigmask(signal.SIG_BLOCK, wanted)
print(0, flush=True)
while True:
    print(signal.sigwaitinfo(wanted).si_signo, flush=True)"""
    runner = spawn(*command(log, *PYTHON, script), stdout=subprocess.PIPE, start_new_session=True)
    runner.stdout.readline()
    wait_until(lambda: any(child.name() == "cat" for child in psutil.Process(runner.pid).children()))
    try:
        for send, number in [
            (os.killpg, signal.SIGRTMIN),
            (os.kill, signal.SIGRTMIN + 1),
            (os.kill, signal.SIGTERM),
        ] * 2:
            send(runner.pid, number)
            assert int(runner.stdout.readline()) == number
    finally:
        runner.send_signal(signal.SIGUSR1)
    assert (runner.wait(), runner.stdout.read()) == (128 + signal.SIGUSR1, b"")


def test_a_continue_that_a_stop_has_overtaken_is_not_passed_on():
    script = """import os, signal
from governor.launch.signals import Signals
signals = Signals()
signals.program_started()
for number in (signal.SIGCONT, signal.SIGTSTP):
    os.killpg(0, number)
taken = signals.take()
print(len(taken), set(taken) - signals.sent_to_whole_job(taken))"""
    assert subprocess.check_output([sys.executable, "-c", script], start_new_session=True) == b"2 set()\n"


@pytest.mark.parametrize("language", ["python", "c"])
def test_lines_that_would_be_buffered_are_heard_while_it_runs(log, spawn, language):
    # Fewer lines than fill a buffer, and then silence.
    program = (*PYTHON, "import time\nfor _ in range(60): time.sleep(0.02); print('\\x1b[32mtook 15.5 ms')\ninput()")
    if language == "c":
        if not shutil.which("cc"):
            pytest.skip("needs a C compiler")
        source = 'int main() { for (int n = 60; n--;) usleep(20000), puts("took 15.5 ms"); return getchar(); }'
        subprocess.run(["cc", "-includestdio.h", "-includeunistd.h", "-xc", "-"], input=source, text=True, check=True)
        program = ("./a.out",)
    runner = spawn(*command(log, *program), **PIPES)
    assert wait_until(lambda: events(log, "ended"))[0]["latency_ms"] == 15.5
    assert any(line.startswith(b"governor: Found frames with the lines probe: ") for line in runner.stderr)


def test_a_flood_is_passed_on_whole_and_said_to_be_unread(log):
    script = "for n in $(seq 30); do sleep 0.02; echo took 15.5 ms; done; seq 300000 | cat"
    result = subprocess.run(command(log, "sh", "-c", script), capture_output=True)
    assert (result.stdout.count(b"\n"), result.stderr.count(b"too fast to read")) == (300_030, 1)


def test_what_cannot_be_run_is_an_error(log):
    (log.parent / "junk").write_bytes(b"\0")
    (log.parent / "junk").chmod(0o755)
    assert b"Cannot run './junk': Exec format error" in subprocess.run(command(log, "./junk"), **PIPES).stderr


class Terminal:
    """An interactive shell on a pseudo-terminal."""

    def __init__(self, spawn):
        self.keys, self.device = os.openpty()
        self.resize(24, 80)
        self._unread = b""
        environment = {**os.environ, "PS1": "ready>", "TERM": "xterm", "ENV": ""}
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), self.device)
        self.shell = spawn("setsid", "--ctty", "dash", "-i", env=environment, **streams)
        self.until(b"ready>")

    def type(self, text):
        os.write(self.keys, text.encode())

    def resize(self, rows, columns):
        fcntl.ioctl(self.keys, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def until(self, text):
        while text not in self._unread:
            assert select.select([self.keys], [], [], 60)[0], self._unread
            self._unread += os.read(self.keys, 65536)
        before, _, self._unread = self._unread.partition(text)
        return before

    def is_line_by_line(self):
        return bool(termios.tcgetattr(self.device)[3] & termios.ICANON)


@pytest.fixture
def terminal(spawn, log):
    terminal = Terminal(spawn)

    def start(script):
        (log.parent / "program.py").write_text(script)
        terminal.type(shlex.join(command(log, sys.executable, "-S", "program.py")) + "\n")
        terminal.until(b"program.py\r\n")

    terminal.start = start
    yield terminal
    for process in [*psutil.Process(terminal.shell.pid).children(recursive=True), terminal.shell]:
        with contextlib.suppress(psutil.Error):
            process.kill()
    os.close(terminal.keys)
    os.close(terminal.device)


def test_on_a_terminal_its_bytes_size_and_keys_are_as_alone(terminal):
    terminal.start("""import os, signal, sys, termios, tty
signal.signal(signal.SIGWINCH, lambda *_: os.write(1, b"%dx%d;" % os.get_terminal_size(1)))
print(os.isatty(1), os.isatty(2), *os.get_terminal_size(1), "a\\r\\nb\\r" * 3000, end="!", flush=True)
input()
modes = termios.tcgetattr(0)
tty.setraw(0)
print("raw\\n.", end="", flush=True)
key = os.read(0, 1)
termios.tcsetattr(0, termios.TCSANOW, modes)
print(key)
try:
    print("waiting", flush=True)
    input()
except KeyboardInterrupt:
    sys.exit(5)""")
    assert theirs(terminal.until(b"!")) == b"True True 80 24 " + b"a\r\r\nb\r" * 3000
    terminal.type("\n")
    terminal.until(b"raw\n.")
    terminal.resize(30, 100)
    terminal.until(b"100x30;")
    terminal.type("\x03")
    terminal.until(b"b'\\x03'\r\nwaiting")
    terminal.type("\x03")
    terminal.until(b"ready>")
    terminal.type("echo status $?\n")
    terminal.until(b"status 5")


def awaits_ctrl_z(process):
    return process.status() == psutil.STATUS_SLEEPING and signal.SIGTSTP in _signal_set(process.pid, "SigCgt")


def test_curses_and_job_control(terminal):
    terminal.start("""import curses
def main(screen):
    screen.addstr("drawn")
    while (key := screen.getch()) != ord("q"):
        screen.addstr(f"key{key}")
curses.wrapper(main)
raise SystemExit(4)""")
    terminal.until(b"drawn")
    terminal.type("a")
    terminal.until(b"key97")
    [supervisor] = psutil.Process(terminal.shell.pid).children()
    job = [supervisor, *(child for child in supervisor.children() if child.cmdline()[1:2] == ["-S"])]
    for _ in range(2):
        assert not terminal.is_line_by_line()
        # curses ignores Ctrl-Z while it draws, and the program can be back on screen before its supervisor has woken.
        wait_until(lambda: all(map(awaits_ctrl_z, job)))
        terminal.type("\x1a")
        assert b"\x1b[?1049l" in terminal.until(b"Stopped")  # it has left its screen before the shell speaks
        assert terminal.is_line_by_line()
        terminal.type("fg\n")
        terminal.until(b"key97")
    terminal.type("q")
    terminal.until(b"ready>")
    assert terminal.is_line_by_line()
    terminal.type("echo status $?\n")
    terminal.until(b"status 4")
