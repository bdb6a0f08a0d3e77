import sys

from beamdsp.cli import main

sys.exit(main())
