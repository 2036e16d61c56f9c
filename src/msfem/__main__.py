import sys

from msfem.cli import main

sys.exit(main())
