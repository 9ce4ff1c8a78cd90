"""These tests need the hosts and the settings that run.sh provides."""

import os

collect_ignore_glob = [] if os.environ.get("SPANMASK_TEST_SERVING") else ["*.py"]
