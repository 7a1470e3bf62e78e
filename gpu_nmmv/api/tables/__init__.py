"""The tables of a stored run, which the methods of `Run` return.

Each table is made from a folder, and warns the user of flagged rows. If the folder holds a study, `members` joins the
tables of its members. The numbers themselves come from the packages `stats` and `criticality`.
"""
