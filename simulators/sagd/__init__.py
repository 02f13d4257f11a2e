"""Steam injection into heavy oil, on open-darts.

open-darts is under the GPL, and must be loaded before numpy. Only `engine` imports it, and only
`program`, a process of its own, imports `engine`. That process starts once per simulation, so this
file imports nothing.
"""
