"""A Dask worker's preload: while the file $SLOW_TILES exists, each tile takes a second to write.

That gives a test the time to interrupt a small job, however fast the machine. Files in scratch
folders are slowed too.
"""

import os
import re
import sys
import time

SLOWED = r"matrix/c/\d+/\d+$|copuladask-tmp-"


def dask_setup(worker):
    def delay(event, details):
        is_slowed = event == "os.rename" and re.search(SLOWED, str(details[1]))
        if is_slowed and os.path.exists(os.environ["SLOW_TILES"]):
            time.sleep(1)

    sys.addaudithook(delay)
