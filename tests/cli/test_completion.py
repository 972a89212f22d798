import os
import subprocess
import sys

import pytest

from tests.servers import need

#: Each loads the script and prints what the shell offers for `pvedge completion --h`.
TRIALS = {
    "bash": """source script; COMP_WORDS=(pvedge completion --h); COMP_CWORD=2
        handler=$(complete -p pvedge | sed 's/.*-F //; s/ .*//'); $handler pvedge; echo "${COMPREPLY[@]}" """,
    "zsh": """compdef() { handler=$1 }; source ./script
        _describe() { print -l -- $completions_with_descriptions }
        words=(pvedge completion --h); CURRENT=3; $handler""",
    "fish": "source script; complete --do-complete 'pvedge completion --h'",
}


@pytest.mark.parametrize("shell", TRIALS)
def test_the_script_completes_in_the_real_shell(pvedge, tmp_path, shell):
    (tmp_path / "script").write_text(pvedge("completion", shell).stdout)
    (tmp_path / "pvedge").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m pvedge "$@"\n')
    (tmp_path / "pvedge").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "HOME": str(tmp_path)}
    private = ["--no-config"] if shell == "fish" else []
    done = subprocess.run(
        [need(shell), *private, "-c", TRIALS[shell]],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout.startswith("--help"), done.stderr


def test_an_unknown_shell_is_refused(pvedge):
    result = pvedge("completion", "tcsh")
    assert result.exit_code == 2
    assert "bash" in result.stderr
