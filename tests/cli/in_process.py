"""Runs the command in the tests' own process, which spares an interpreter's start. `support.run` starts a real one."""

import io
import os
import subprocess
import tempfile
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from unittest import mock

from sdsc_stream.cli import main


def call(*args, input=b""):
    """Standard input and output are files. The result is as that of `support.run`."""
    with tempfile.TemporaryFile() as source, tempfile.TemporaryFile() as sink, ExitStack() as stack:
        source.write(input)
        source.seek(0)
        for descriptor, file in enumerate((source, sink)):
            saved = os.dup(descriptor)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, descriptor)
            os.dup2(file.fileno(), descriptor)
        messages = stack.enter_context(redirect_stderr(io.StringIO()))
        with open(1, "w", closefd=False) as text, redirect_stdout(text), mock.patch("signal.signal"):
            try:
                status = main(list(map(str, args)))
            except SystemExit as refusal:  # argparse's
                status = refusal.code
        sink.seek(0)
        return subprocess.CompletedProcess(args, status, sink.read(), messages.getvalue())
