"""What a run is made of: its system, blocks, jobs and cost. No files and no processes."""
