"""Prints the frames of a motion-capture system as lines of JSON: bridge.py TYPE HOST SECONDS

It is a process of its own, since connecting holds Python's lock and may never return.
"""

import json
import os
import signal
import sys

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
            frame = {}
            for name, body in system.rigidBodies.items():
                turn = body.rotation
                frame[name] = list(map(float, [*body.position, turn.x, turn.y, turn.z, turn.w]))
            print(json.dumps(frame), file=frames)
    except Exception as error:
        print(json.dumps(str(error)), file=frames)
