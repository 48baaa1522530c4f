"""On PYTHONPATH, this makes the evaluator's process misbehave as the setting cost_unit says."""

import os
import signal
import sys
import time

if "--checks" in sys.orig_argv:
    from gridwright.problems.loading import Case

    evaluate = Case.evaluate

    def misbehave(case, plan):
        match case.overrides.get("cost_unit"):
            case "crash":
                os.kill(os.getpid(), signal.SIGSEGV)
            case "eat":
                hoard = b"x" * 600 * 2**20
                time.sleep(len(hoard))
            case "hang":
                print("the evaluator hangs", file=sys.stderr, flush=True)
                time.sleep(600)
        return evaluate(case, plan)

    Case.evaluate = misbehave
