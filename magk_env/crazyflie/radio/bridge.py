"""Prints motion-capture frames as lines of JSON: bridge.py TYPE HOST SECONDS NAME...

It is a process of its own, since connecting holds Python's lock and may never return.
"""

import json
import os
import select
import signal
import sys
import time

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a landing needs its positions
    frames = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # the vendors' libraries print
    alarm = getattr(signal, "alarm", lambda seconds: 0)
    alarm(int(sys.argv[3]))  # ends it even if its parent is gone
    try:
        import motioncapture

        system = motioncapture.connect(sys.argv[1], {"hostname": sys.argv[2]})
        alarm(0)
        while True:
            system.waitForNextFrame()
            now, frame = time.monotonic(), {}
            for name, body in system.rigidBodies.items():
                if name in sys.argv[4:]:
                    turn = body.rotation
                    values = *body.position, turn.x, turn.y, turn.z, turn.w
                    frame[name] = [round(float(value), 5) for value in values]
            # If it waited for a full pipe, frames would age in the vendor's queue, with no time.
            if os.name == "nt" or select.select([], [frames], [], 0)[1]:
                print(json.dumps([now, frame]), file=frames)
    except Exception as error:
        print(json.dumps(str(error)), file=frames)
