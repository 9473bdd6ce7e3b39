"""What every part needs: checked arguments, messages, threads, files, returns and layout."""
