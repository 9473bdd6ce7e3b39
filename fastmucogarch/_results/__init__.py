"""An estimate as text and as a file."""
