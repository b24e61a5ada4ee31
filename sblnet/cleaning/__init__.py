"""Work on whole captures: finding their frames, and removing impulsive noise."""
