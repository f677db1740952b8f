"""Runs the command with the modules and names hidden that Windows lacks, and with a select that takes only sockets.

Each argument is a command line. The first that fails gives the exit status.
"""

import os
import select
import signal
import socket
import stat
import sys

MISSING = {
    os: """O_NOCTTY O_NONBLOCK O_CLOEXEC fchmod fchown chown fork register_at_fork killpg setsid getsid getpgid getpgrp
        tcgetpgrp ttyname getuid geteuid getgid pread pwrite readv writev fdatasync mkfifo openpty get_blocking
        set_blocking sched_getaffinity sendfile statvfs""",
    signal: """SIGHUP SIGQUIT SIGPIPE SIGKILL SIGUSR1 SIGUSR2 SIGALRM SIGCHLD SIGSTOP SIGTSTP SIGCONT SIGWINCH alarm
        setitimer pthread_sigmask pthread_kill""",
    select: "poll epoll kqueue",
    socket: "MSG_DONTWAIT MSG_NOSIGNAL",
}


def select_sockets(reading, writing, failing, timeout=None, real=select.select):
    for each in (*reading, *writing):
        if not stat.S_ISSOCK(os.fstat(each if isinstance(each, int) else each.fileno()).st_mode):
            raise OSError(10038, "not a socket")
    return real(reading, writing, failing, timeout)


if __name__ == "__main__":
    import asyncio  # noqa: F401  The standard library picks its own POSIX parts by the platform's name.
    import selectors

    for module, names in MISSING.items():
        for name in names.split():
            vars(module).pop(name, None)
    del selectors.PollSelector
    selectors.SelectSelector._select = staticmethod(select_sockets)
    select.select = select_sockets
    sys.modules.update(dict.fromkeys(["fcntl", "termios", "tty", "pty", "pwd", "grp", "resource"]))

    from sdsc_stream.cli import main

    for line in sys.argv[1:]:
        sys.argv[1:] = line.split()
        if status := main():
            sys.exit(status)
