"""The thread on which a check runs the user's Python."""

PROGRAM = """
import faulthandler, sys, threading
from distsim.execution.checking.background import Background

def endless():
    begun.set()
    while True:
        pass

faulthandler.dump_traceback_later(20, exit=True)
begun = threading.Event()
background = Background()
background.start(lambda: background.stoppably(endless))
begun.wait()
background.stop()
background.wait(None)
sys.setprofile(lambda *event: None)
print((lambda: background.error)())
"""


def test_a_stopped_check_does_not_hang_a_process_under_a_profiler(python):
    done = python("-c", PROGRAM)
    assert (done.status, done.out) == (0, "None\n")
