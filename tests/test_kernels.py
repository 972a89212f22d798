import subprocess
import sys
from dataclasses import dataclass, field

import numpy as np
import pytest

from pvedge import kernels


@dataclass(slots=True)
class Tally:
    count: int = 0
    sums: list[float] = field(default_factory=lambda: [0.0, 0.0])


@dataclass(slots=True)
class State:
    seen: bool = False
    tally: Tally = field(default_factory=Tally)


@kernels.kernel
def add(states, values):
    for index in range(len(states)):
        states[index].seen = True
        states[index].tally.count += 1
        states[index].tally.sums[1] += values[index]


@pytest.mark.parametrize("compile", [False, True])
def test_state_is_updated_in_place_either_way(compile):
    states = [State(), State()]
    kernels.run(add, states, np.array([2.0, 3.0]), compile=compile)
    assert states == [State(True, Tally(1, [0, 2])), State(True, Tally(1, [0, 3]))]


def test_older_state_restores_and_another_shape_is_refused():
    assert kernels.restored(State(), {"tally": {"count": 4}, "gone": 1}) == State(False, Tally(4))
    with pytest.raises(ValueError, match="sums has 3 entries"):
        kernels.restored(State(), {"tally": {"sums": [1, 2, 3]}})


@pytest.mark.parametrize("prelude", ["", "import sys; sys.modules['numba'] = None"], ids=["numba", "none"])
def test_a_change_in_a_called_kernel_is_not_hidden_by_the_cache(tmp_path, monkeypatch, prelude):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    head = "from pvedge.kernels import compiled, kernel\n"
    outer = "from inner import inner\n@kernel\ndef outer(): return inner()\nprint(compiled(outer)())"
    (tmp_path / "outer.py").write_text(f"{prelude}\n{head}{outer}")
    for answer in ("1", "22"):
        (tmp_path / "inner.py").write_text(f"{head}ANSWER = {answer}\n@kernel\ndef inner(): return ANSWER")
        done = subprocess.run(
            [sys.executable, tmp_path / "outer.py"], capture_output=True, text=True, check=True
        )
        assert done.stdout.strip() == answer
