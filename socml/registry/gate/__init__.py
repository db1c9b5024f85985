"""What a version must pass to become the champion."""
