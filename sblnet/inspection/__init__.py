"""What noise is in a capture: its figures, its spectrogram, and a model fitted to it."""

from sblnet.inspection.survey import Inspection, inspect_capture

__all__ = ["Inspection", "inspect_capture"]
