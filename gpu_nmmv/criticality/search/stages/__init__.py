"""The methods by which a search proceeds at one β. Each judges the runs so far, and then reports or plans more runs."""
