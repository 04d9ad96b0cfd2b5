"""What every folder needs: errors, notes, checks of options, safe writing, progress, workers."""
