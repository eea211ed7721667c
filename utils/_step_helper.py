"""What utils/common.sh asks of the library."""

import sys

from spoofkit.jobs._step_helper import act

act(*sys.argv[1:])
