"""Work on whole captures: finding frames, removing impulses, describing the noise."""
