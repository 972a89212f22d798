"""Write the store that later versions must be able to take up: `python -m tests.journal.make_store FOLDER`.

store-v1 was made so. Once a format is released its folder is never made again; a new format gets a new one.
"""

import shutil
import sys
from pathlib import Path

from tests.daemon.plant import Bench, write_site

TICKS = 60


def main(folder):
    shutil.rmtree(folder / "state", ignore_errors=True)
    Bench(write_site(folder, interval=60)).run(TICKS)
    (folder / "state/state-earlier.bin").unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
