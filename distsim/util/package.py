"""Where distsim's own files are."""

import os

PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__))
