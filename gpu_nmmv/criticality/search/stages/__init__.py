"""The methods by which a search proceeds at one β. Each judges the runs so far, and then reports or plans more runs.

To add a stage, implement `StageState` of `interface.py`. Give it a `Stage` and its place in `next_stage`, both in
`findings.py`. Then enter, store and plan it in `search/at_one_beta.py`.
"""
