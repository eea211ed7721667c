"""What utils/common.sh asks of the library."""

import sys

from spoofkit.pipeline.step_helper import act

act(*sys.argv[1:])
