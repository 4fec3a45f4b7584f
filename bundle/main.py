"""What a host runs from the bundle. A manifest can turn a checkbox into a variable, but not into a flag."""

import os
import sys

from pairwarden.cli import main

if __name__ == "__main__":
    # Real money takes a clear "false": a blank or unexpanded option stays in the sandbox.
    real = os.environ.get("PAIRWARDEN_BUNDLE_SANDBOX") == "false"
    sys.argv[1:] = ["serve"] if real else ["serve", "--sandbox"]
    main()
