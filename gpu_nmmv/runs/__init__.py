"""A scan's specification, its batches, their execution and the run folder."""
