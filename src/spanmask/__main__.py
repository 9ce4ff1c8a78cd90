import sys

from spanmask.cli import main

sys.exit(main())
