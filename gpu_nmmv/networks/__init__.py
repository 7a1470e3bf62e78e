"""Networks: the graphs on which agents interact, from built-in families, files and Python objects.

A *graph* is one set of nodes and links, in the arrays that the backends read. A *network* is what a user asks for,
such as `er:k=20` or a file, and it supplies a graph for each size and realization. Begin with `network.py`, which
defines that interface, and `resolve.py`, which turns a user's input into a network.
"""
