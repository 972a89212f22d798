from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from pvedge.cli.reading import reading
from pvedge.sources.files import ReadOptions


@click.command()
@reading
def command(data, options):
    return data, options


def test_flags_become_options():
    flags = ["a.csv", "-", "--column", "roof.p_ac = P=total", "--pv-input", "2", "--timezone=-05:00"]
    expected = ReadOptions(columns={"roof.p_ac": "P=total"}, pv_inputs={"": "2"}, timezone="-05:00")
    assert command.main(flags, standalone_mode=False) == ((Path("a.csv"), Path("-")), expected)


@pytest.mark.parametrize("flags", [["--unit", "kW"], ["--unit", "p_ac=kW", "--unit", "p_ac=W"]])
def test_a_malformed_flag_is_the_users_error(flags):
    result = CliRunner().invoke(command, ["a.csv", *flags])
    assert (result.exit_code, "--unit" in result.stderr) == (2, True)
