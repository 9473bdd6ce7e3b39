"""What every layer needs of the machine: threads, memory, files, seeds and checked input."""
