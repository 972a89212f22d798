import gzip
from itertools import count

import numpy as np
import pytest

from pvedge.config.site import Array, Config, Site
from pvedge.records.glossary import INPUT
from pvedge.sources.files import ReadOptions, read_samples


class Read:
    def __init__(self, recording, names):
        samples = recording.whole()
        self.time, self.values, self.names = samples.time, samples.values, names
        self.report = "\n".join(recording.report)

    @property
    def stamps(self):
        return [str(np.datetime64(round(time), "s")) for time in self.time]

    def __getitem__(self, key):
        """`input` or `ARRAY.input` as a list, with None for missing."""
        array, _, name = key.rpartition(".")
        column = self.values[:, self.names.index(array) if array else 0, INPUT[name]]
        return [None if np.isnan(value) else round(value, 6) for value in column.tolist()]


@pytest.fixture
def read(tmp_path):
    """Read files, each given as a path or as its content."""
    numbers = count()

    def run(*files, arrays=("roof",), zone="Europe/Zurich", packed=False, **options):
        paths = []
        for content in files:
            if isinstance(content, str | bytes):
                data = content.encode() if isinstance(content, str) else content
                content = tmp_path / f"data{next(numbers)}.csv"
                content.write_bytes(gzip.compress(data) if packed else data)
            paths.append(content)
        members = tuple(Array(name=one, rated_power=5000) if isinstance(one, str) else one for one in arrays)
        config = Config(site=Site(name="s", latitude=46.5, longitude=6.6, timezone=zone), arrays=members)
        with read_samples(paths, config, ReadOptions(**options)) as recording:
            return Read(recording, [array.name for array in members])

    return run
