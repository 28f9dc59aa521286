"""A Dask worker's preload: while the file $SLOW_TILES exists, each tile takes a second to write.

That gives a test the time to interrupt a small job, however fast the machine.
"""

import os
import re
import sys
import time


def dask_setup(worker):
    def delay(event, details):
        is_tile = event == "os.rename" and re.search(r"matrix/c/\d+/\d+$", str(details[1]))
        if is_tile and os.path.exists(os.environ["SLOW_TILES"]):
            time.sleep(1)

    sys.addaudithook(delay)
