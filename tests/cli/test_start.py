"""The command answers --help and --version without importing yt."""

import subprocess
import sys

import pytest

import yt_halofinders as hf
from yt_halofinders import cli

SCRIPT = """
import sys, yt_halofinders_command
try:
    yt_halofinders_command.main()
finally:
    assert not {"yt", "numpy"} & set(sys.modules)
"""


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_the_answer_needs_no_yt(flag, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, flag], text=True)
    with pytest.raises(SystemExit):
        cli.main([flag])
    assert printed == capsys.readouterr().out
    assert ("COMMAND" if flag == "--help" else hf.__version__) in printed
