"""Runs the `mtkde` command, in this process or in one of its own."""

import os
import subprocess
import sys

from click.testing import CliRunner

from mtkde.cli.main import main

QUICK = ["--model", "classic", "--cell-size", "100m", "--bandwidth", "200m"]


def run(*arguments, code=0, charset="utf-8"):
    result = CliRunner(charset=charset).invoke(
        main, list(map(str, arguments)), catch_exceptions=False
    )
    assert result.exit_code == code, result.output
    return result


def start(*arguments, prelude="", **options):
    """Start the command after running the Python in `prelude`."""
    code = f"{prelude}\nfrom mtkde.cli.main import main\nmain()"
    defaults = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)], **defaults | options
    )


def snapshot(folder):
    return {
        os.path.relpath(path, folder): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }
