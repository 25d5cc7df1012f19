"""What every layer needs: errors, files, documents, names, places, time and the way to the daemon."""
