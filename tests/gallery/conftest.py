import sys
from pathlib import Path

# The modules here import each other by name, so that they also run as scripts.
sys.path.insert(0, str(Path(__file__).parent))
